"""The networks and the clock that all sections share."""

import itertools
import json
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import sparsebeam as sb
from sparsebeam.scenarios import CELL_FREE_NOISE_DBM, PAPER_NOISE_DBM, Scenario

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "data" / "cases"
WEIGHTS = (0.001, 0.1, 0.5)
SEED = 2026

Rows = Iterator[tuple[str, ...]]


def random_problems(
    size: str, count: int, sinr_db: tuple[float, float] = (10, 15)
) -> list[sb.Problem]:
    """Feasible networks of the paper's model at its 4 BSs per km2, taking the weights in turn."""
    bss, antennas, users = map(int, size.split("x"))
    scenario = Scenario(num_bs=bss, antennas=antennas, num_users=users, area_km2=bss / 4)
    rng, problems = np.random.default_rng(SEED), []
    for layout in itertools.count():
        channels, weight = scenario.draw(SEED, layout).channels, WEIGHTS[len(problems) % 3]
        problem = sb.Problem(channels, rng.uniform(*sinr_db), PAPER_NOISE_DBM, weight)
        if sb.min_power(problem).status == "optimal":
            problems.append(problem)
        if len(problems) == count:
            break
    return problems


def cell_free_problems(size: str, count: int, weights: tuple[float, ...]) -> list[sb.Problem]:
    """Networks of the cell-free model at 10 dB, taking the weights in turn."""
    bss, antennas, users = map(int, size.split("x"))
    scenario = Scenario.cell_free(num_bs=bss, antennas=antennas, num_users=users)
    return [
        sb.Problem(scenario.draw(SEED, layout).channels, 10, CELL_FREE_NOISE_DBM, weight)
        for layout, weight in zip(range(count), itertools.cycle(weights))
    ]


def reference_cases(kind: str) -> list[tuple[dict, sb.Problem]]:
    rows = [row for row in json.loads((CASES / "expected.json").read_text()) if row["kind"] == kind]
    return [(row, sb.Problem(_network_in(CASES / row["file"]), **row["problem"])) for row in rows]


def _network_in(path: Path) -> np.ndarray | sb.Moments:
    if path.suffix == ".npy":
        return np.load(path)
    with np.load(path) as file:
        return sb.Moments(file["mean"], file["variance"])


def seconds(action: Callable[..., object], *arguments: object, budget_s: float = 0.02) -> float:
    """The median time of a call, repeated until the budget is used."""
    times_s: list[float] = []
    while sum(times_s) < budget_s:
        started_s = time.perf_counter()
        action(*arguments)
        times_s.append(time.perf_counter() - started_s)
    return statistics.median(times_s)


def timed_solve(problem: sb.Problem, method: str, **keywords: object) -> tuple[sb.Solution, float]:
    started_s = time.perf_counter()
    solution = sb.solve(problem, method, **keywords)
    elapsed_s = time.perf_counter() - started_s
    if elapsed_s < 0.005:
        elapsed_s = seconds(lambda: sb.solve(problem, method, **keywords), budget_s=0.005)
    return solution, elapsed_s


def cone_solve_s(problem: sb.Problem) -> float:
    """The unit of time: one CVXPY + Clarabel solve of least power under full cooperation."""
    from sparsebeam.conic import min_power_socp

    return seconds(min_power_socp, problem, budget_s=0.03)


def warm_up() -> None:
    problem = random_problems("4x2x8", 1)[0]
    cone_solve_s(problem)
    sb.solve(problem)
