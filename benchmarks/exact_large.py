"""`exact` at 7x4x16: how many networks it proves, and what a second thread brings."""

import numpy as np

from benchmarks.common import Rows, cone_solve_s, random_problems, timed_solve, warm_up

_ALLOWED_CONES = 15


def measure(quick: bool) -> Rows:
    warm_up()
    for sinr_db, count in (((10, 15), 60), ((10, 10), 30), ((5, 5), 30)):
        cones, gaps = [], []
        for problem in random_problems("7x4x16", 3 if quick else count, sinr_db):
            cone_s = cone_solve_s(problem)
            solution, time_s = timed_solve(problem, "exact", time_limit=_ALLOWED_CONES * cone_s)
            proved = solution.status == "optimal"
            cones.append(time_s / cone_s if proved else np.inf)
            gaps += [] if proved else [solution.gap]
        median = np.median(cones)
        targets = " to ".join(map(str, sorted(set(sinr_db))))
        yield (
            f"`exact` at 7x4x16, {len(cones)} networks at {targets} dB",
            f"median {f'{median:.1f}' if median < np.inf else 'above 15'} cone solves; "
            f"{np.isfinite(cones).mean():.0%} proved within 15"
            + (f"; the rest have a median gap of {np.median(gaps):.0%}" if gaps else ""),
        )

    ratios = []
    for problem in random_problems("7x4x16", 2 if quick else 12):
        runs = [timed_solve(problem, "exact", node_limit=20_000, threads=n) for n in (1, 2)]
        (one, one_s), (two, two_s) = runs
        assert (one.objective, one.lower_bound) == (two.objective, two.lower_bound)
        ratios.append(one_s / two_s)
    yield (
        "`exact` at 7x4x16 on two threads, up to 20,000 nodes",
        f"{np.median(ratios):.2f}x as fast as on one",
    )
