"""One set of links over many draws: speed, proofs, and what the links are worth on fresh draws."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, SEED, Rows, seconds, timed_solve
from sparsebeam.problem import every_draw
from sparsebeam.problem.network import strength_ranks
from sparsebeam.scenarios import CELL_FREE_NOISE_DBM, Scenario

sys.path.insert(0, str(ROOT / "tests"))
from support import random_limited_problem, random_problem, with_draws


def fading(size: str, layout: int, draws: range, over_draws: str = "average") -> sb.Problem:
    bss, antennas, users = map(int, size.split("x"))
    scenario = Scenario.cell_free(num_bs=bss, antennas=antennas, num_users=users)
    channels = np.array([scenario.draw(SEED, layout, draw).channels for draw in draws])
    return sb.Problem(channels, 10, CELL_FREE_NOISE_DBM, over_draws=over_draws)


def _speed(quick: bool) -> Rows:
    from sparsebeam.conic import min_power_socp

    draws = range(10 if quick else 100)
    problems = [fading("16x4x8", layout, draws) for layout in range(2 if quick else 20)]
    sb.solve(problems[0], "search")
    cone_s = seconds(min_power_socp, problems[0])
    ours_s = seconds(sb.min_power, problems[0], budget_s=0.2)
    yield (
        f'`min_power`, "average", 16x4x8 x {len(draws)} draws',
        f"{cone_s / ours_s:,.0f}x its cone program ({ours_s * 1e3:.1f} ms against {cone_s:.0f} s)",
    )
    solutions, times_s = zip(*(timed_solve(each, "auto") for each in problems), strict=True)
    gaps = [each.gap for each in solutions if each.status != "optimal"]
    yield (
        f"`auto` on {len(problems)} such networks",
        f"{1 - len(gaps) / len(problems):.0%} proved, in a median of "
        f"{np.median(times_s) / cone_s:.2f} of that cone program"
        + (f"; the largest gap is {max(gaps):.1%}" if gaps else ""),
    )

    fresh = [fading("16x4x8", layout, range(100, 300)) for layout in range(len(problems))]
    ratios, drifts = [], []
    for problem, other, solution in zip(problems, fresh, solutions, strict=True):
        ranks = strength_ranks(problem, np.ones((8, 16), dtype=bool))
        strongest = min(sb.min_power(other, ranks < size).objective for size in range(1, 17))
        held = sb.min_power(other, solution.links).objective
        ratios.append(held / strongest)
        drifts.append(held / solution.objective - 1)
    yield (
        'Its links on 200 fresh draws, against the best "Q strongest BSs a user" on those',
        f"{1 - np.mean(ratios):.0%} lower ({1 - max(ratios):.0%} to {1 - min(ratios):.0%}); "
        f"{np.mean(drifts):+.1%} from the objective on the draws that chose them",
    )


def _each(quick: bool) -> Rows:
    on_own, on_fresh, outages, proofs = [], [], [], 0
    for layout in range(2 if quick else 12):
        problem, fresh = (fading("9x4x8", layout, d, "each") for d in (range(20), range(20, 220)))
        solution = sb.solve(problem)
        union = np.any([sb.solve(draw).links for draw in every_draw(problem)], axis=0)
        proofs += solution.status == "optimal"
        on_own.append(solution.objective / sb.min_power(problem, union).objective)
        powers_mw = np.array(
            [
                [sb.min_power(d, s).power_mw for d in every_draw(fresh)]
                for s in (solution.links, union)
            ]
        )
        outages.append(np.isinf(powers_mw).mean(axis=1))
        served = np.isfinite(powers_mw).all(axis=0)
        ours, theirs = [solution.num_links, union.sum()] + 0.1 * powers_mw[:, served].mean(axis=1)
        on_fresh.append(ours / theirs)
    ours, theirs = np.mean(outages, axis=0)
    yield (
        f'`auto`, "each", {len(on_own)} networks of 9x4x8 x 20 draws, against the union of the '
        "draws' own optima",
        f"{1 - np.mean(on_own):.1%} lower ({proofs} proved); on 200 fresh draws "
        f"{1 - np.mean(on_fresh):.1%} lower, with no design on {ours:.1%} against {theirs:.1%}",
    )
    channels = np.load(ROOT / "tests" / "data" / "cases" / "draws_munich_7x4x16.npy")
    munich = sb.Problem(channels, 10, -94)
    solution, time_s = timed_solve(munich, "auto")
    union = np.any([sb.solve(draw).links for draw in every_draw(munich)], axis=0)
    yield (
        "`auto` on all 12 subcarriers of Munich",
        f"{solution.objective:.2f}, {solution.status}, in {time_s:.1f} s; "
        f"the union has {sb.min_power(munich, union).objective:.2f}",
    )


def _agreement(quick: bool) -> Rows:
    count = 10 if quick else 500
    for over_draws in ("each", "average"):
        equal = 0
        for seed in range(10_000, 10_000 + count):
            if seed % 2:
                problem = with_draws(random_problem(seed, 400), seed, over_draws)
            else:
                problem = random_limited_problem(seed, 400, over_draws)
            exact, every = sb.solve(problem, "exact"), sb.solve(problem, "full-search")
            proved = exact.status in ("optimal", "infeasible")
            equal += proved and math.isclose(exact.objective, every.objective, rel_tol=1e-6)
        yield (
            f'`exact` proves the answer of `full-search`, "{over_draws}", half with limits',
            f"{equal} of {count}",
        )


def _in_a_process(*arguments: object) -> list[float]:
    """Seconds, the peak memory and its rise during the solve in GB, and the gap; Linux only."""
    command = [sys.executable, "-m", "benchmarks.draws", *map(str, arguments)]
    output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
    return [float(word) for word in output.stdout.split()]


def _growth(quick: bool) -> Rows:
    for method, counts in (("min_power", (100, 1000)), ("search", (20, 200)))[: 1 if quick else 2]:
        parts = []
        for over_draws in ("each", "average"):
            few, many = (_in_a_process(method, "16x4x8", count, over_draws) for count in counts)
            parts.append(f'"{over_draws}" {many[0] / few[0]:.1f}x and {many[2] / few[2]:.1f}x')
        yield (
            f"Time and memory of `{method}` at 16x4x8, {counts[1]:,} over {counts[0]} draws",
            "; ".join(parts),
        )
    if not quick:
        one, many = (_in_a_process("auto", "100x4x40", count, "average") for count in (1, 200))
        yield (
            '`auto`, "average", 100x4x40 x 200 draws',
            f"a gap of {many[3]:.1%} in {many[0]:.0f} s, {many[0] / one[0]:.0f}x the time for one "
            f"draw; {many[1]:.2f} GB",
        )


def measure(quick: bool) -> Rows:
    for rows in (_speed, _each, _agreement, _growth):
        yield from rows(quick)


def _status_gb(key: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{key}:")[1].split()[0]) / 1e6


if __name__ == "__main__":
    name, size, count, kind = sys.argv[1:]
    solver = sb.min_power if name == "min_power" else lambda problem: sb.solve(problem, name)
    solver(fading("16x4x8", 1, range(2), kind))
    sb.solve(fading("36x4x16", 0, range(1)))
    measured = fading(size, 0, range(int(count)), kind)
    Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
    before_gb = _status_gb("VmRSS")
    results = []
    time_s = seconds(lambda: results.append(solver(measured).gap), budget_s=1.0)
    assert results[0] < 1
    print(time_s, _status_gb("VmHWM"), _status_gb("VmHWM") - before_gb, results[0])
