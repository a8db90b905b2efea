"""Which BSs to switch off, and which antennas to select."""

import math
import sys

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, SEED, Rows, cell_free_problems, cone_solve_s, timed_solve
from benchmarks.scip import solve_with_scip

sys.path.insert(0, str(ROOT / "tests"))
from oracles import cone_program_optimum
from support import random_switching_problem

_ALLOWED_CONES, _SCIP_LIMIT_S = 20, 30.0
# Shrestha, Fu and Hong (arXiv:2206.05576): antennas, those chosen, and their mean power.
_PUBLISHED = ((32, 12, 4.35), (64, 16, 5.23), (128, 16, 4.60))
_READINGS = ((10, -10), (20, -20))  # of their target and noise, in dB


def _switch_off(quick: bool) -> Rows:
    limits = {"sinr_db": 4, "bs_cost": 5.6, "link_weight": 0, "bs_max_power_dbm": 30}
    problems = [
        p.replace(**limits) for p in cell_free_problems("20x2x20", 2 if quick else 20, (0.004,))
    ]
    problems = [each for each in problems if sb.min_power(each).status == "optimal"]
    sb.solve(problems[0], "search")
    cone_s = float(np.median([cone_solve_s(each) for each in problems[:5]]))
    exact = [timed_solve(each, "exact", time_limit=_ALLOWED_CONES * cone_s) for each in problems]
    search = [timed_solve(each, "search") for each in problems]
    cones = np.array([t / cone_s if each.status == "optimal" else np.inf for each, t in exact])
    excess = [
        found.objective / best.objective - 1
        for (found, _), (best, _) in zip(search, exact, strict=True)
    ]
    yield (
        f"`exact`, switch-off at cell-free 20x2x20, {len(problems)} networks",
        f"{np.mean(cones <= _ALLOWED_CONES):.0%} proved within {_ALLOWED_CONES}; "
        f"median {np.median(cones):.1f} (a cone solve takes {cone_s:.2g} s)",
    )
    yield (
        "`search` on the same",
        f"{np.mean(excess):.2%} above on average, "
        f"in {np.median([t for _, t in search]) / cone_s:.2f}",
    )
    limit_s, results = 1.0 if quick else _SCIP_LIMIT_S, []
    for problem, (best, _) in zip(problems[:2], exact, strict=False):
        objective, proved, _ = solve_with_scip(problem, limit_s)
        assert objective >= best.lower_bound * (1 - 1e-4)
        above = (
            f"{objective / best.objective - 1:.0%} above" if objective < math.inf else "no design"
        )
        results.append("proved" if proved else above)
    yield (
        f"SCIP on the first two, after {limit_s:g} s ({limit_s / cone_s:.0f} cone solves)",
        "; ".join(results),
    )


def _selection(
    antennas: int, chosen: int, count: int, reading: tuple[int, int]
) -> list[sb.Problem]:
    rng = np.random.default_rng([SEED, antennas])
    channels = rng.normal(size=(count, chosen, antennas, 2)).view(complex) / math.sqrt(2)
    return [sb.Problem(each, *reading, 1, link_weight=0, max_active_bs=chosen) for each in channels]


def _antenna_selection(quick: bool) -> Rows:
    count = 2 if quick else 20
    for antennas, chosen, published in ((16, 8, None), *_PUBLISHED):
        parts = []
        for reading in _READINGS:
            problems = _selection(antennas, chosen, count, reading)
            runs = [timed_solve(each, "search" if published else "exact") for each in problems]
            cones = np.array([t for _, t in runs]) / np.median(
                [cone_solve_s(p) for p in problems[:3]]
            )
            proved = sum(each.status == "optimal" for each, _ in runs)
            parts.append(
                f"{np.mean([each.power_mw for each, _ in runs]):.2f} in {np.median(cones):.1f} "
                f"({cones.max():.1f} at most){'' if published else f', {proved} proved'}"
            )
        method, theirs = ("search", f"; theirs is {published}") if published else ("exact", "")
        yield (
            f"`{method}`, {chosen} of {antennas} antennas, {count} networks{theirs}",
            "; ".join(parts),
        )


def measure(quick: bool) -> Rows:
    yield from _switch_off(quick)
    yield from _antenna_selection(quick)
    count, equal = 5 if quick else 300, 0
    for seed in range(10_000, 10_000 + count):
        problem = random_switching_problem(seed, most_topologies=350)
        exact = sb.solve(problem, "exact")
        agrees = math.isclose(exact.objective, cone_program_optimum(problem), rel_tol=1e-4)
        equal += agrees and exact.status in ("optimal", "infeasible")
    yield (
        "`exact` under random costs, caps and limits equals cone programs on every topology",
        f"{equal} of {count}",
    )
