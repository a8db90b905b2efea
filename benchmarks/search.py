"""How near `search` comes to the optimum, and in how many cone solves."""

import numpy as np

import sparsebeam as sb
from benchmarks.common import (
    Rows,
    cone_solve_s,
    random_problems,
    reference_cases,
    timed_solve,
    warm_up,
)


def measure(quick: bool) -> Rows:
    warm_up()
    for size, count in (("4x2x6", 150), ("4x2x8", 150), ("7x4x16", 30)):
        excess, cones, proofs = [], [], 0
        for problem in random_problems(size, 3 if quick else count):
            found, time_s = timed_solve(problem, "search")
            best = sb.solve(problem, "exact", node_limit=2000 if quick else 300_000, threads=2)
            assert found.lower_bound <= best.objective * (1 + 1e-9)
            excess.append(found.objective / best.objective - 1)
            cones.append(time_s / cone_solve_s(problem))
            proofs += best.status == "optimal"
        yield (
            f"`search` at {size}, mean of {len(excess)}",
            f"{np.mean(excess):.2%} above `exact` ({proofs} proved); "
            f"{np.mean(cones):.3f} cone solves",
        )

    cone_s = {}
    for row, problem in reference_cases("best_known")[: 2 if quick else None]:
        name = row["file"].removesuffix(".npy")
        cone_s[name] = cone_s.get(name) or cone_solve_s(problem)
        found, time_s = timed_solve(problem, "search")
        yield (
            f"`search` on {name}, weight {problem.power_weight}",
            f"{found.objective / row['objective'] - 1:+.2%} against the best known; "
            f"{time_s / cone_s[name]:.3f} cone solves",
        )
