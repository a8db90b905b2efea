"""`exact` at 4x2x8, against one cone solve and against SCIP."""

import numpy as np

from benchmarks.common import WEIGHTS, Rows, cone_solve_s, random_problems, timed_solve, warm_up
from benchmarks.scip import solve_with_scip

_SCIP_LIMIT_S = 20.0


def measure(quick: bool) -> Rows:
    warm_up()
    problems = random_problems("4x2x8", 6 if quick else 300)
    solutions, times_s = zip(*(timed_solve(problem, "exact") for problem in problems), strict=True)
    assert all(solution.status == "optimal" for solution in solutions)
    cones = np.array(times_s) / [cone_solve_s(problem) for problem in problems]
    by_weight = ", ".join(f"{np.median(cones[i::3]):.3f} at {w}" for i, w in enumerate(WEIGHTS))
    yield (
        f"`exact` at 4x2x8, median of {len(problems)}",
        f"{np.median(cones):.3f} cone solves ({np.median(times_s) * 1e3:.2f} ms); "
        f"by weight {by_weight}",
    )

    ratios, proofs, limit_s = [], 0, 1.0 if quick else _SCIP_LIMIT_S
    for problem, solution, time_s in zip(problems[:9], solutions, times_s, strict=False):
        objective, proved, scip_s = solve_with_scip(problem, limit_s)
        assert objective >= solution.objective * (1 - 1e-4)
        assert not proved or objective <= solution.objective * (1 + 1e-4)
        ratios.append(scip_s / time_s)
        proofs += proved
    yield (
        f"`exact` at 4x2x8 against SCIP, median of {len(ratios)}",
        f"{np.median(ratios):,.0f}x as fast (least {min(ratios):,.0f}x); "
        f"SCIP proved {proofs} in {limit_s:g} s",
    )
