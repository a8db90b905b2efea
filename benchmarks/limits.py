"""Limits: the speed of `min_power` under them, and the answers against cone programs."""

import math
import sys

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, Rows, cone_solve_s, random_problems, seconds, warm_up

sys.path.insert(0, str(ROOT / "tests"))
from oracles import cone_program_optimum
from support import assert_valid_design, random_limited_problem


def measure(quick: bool) -> Rows:
    warm_up()
    ratios = []
    for problem in random_problems("7x4x16", 4 if quick else 24):
        busiest_dbm = 10 * np.log10(sb.min_power(problem).bs_power_mw.max())
        limited = problem.replace(bs_max_power_dbm=busiest_dbm - 1.5)
        if sb.min_power(limited).status == "optimal":
            ratios.append(cone_solve_s(limited) / seconds(sb.min_power, limited))
    yield (
        f"`min_power` at 7x4x16 with binding per-BS power, median of {len(ratios)}",
        f"{np.median(ratios):,.0f}x as fast as its cone solve (least {min(ratios):,.0f}x)",
    )

    count, equal, found, excess = 5 if quick else 300, 0, [], []
    for seed in range(10_000, 10_000 + count):
        problem = random_limited_problem(seed, most_topologies=350)
        optimum, exact = cone_program_optimum(problem), sb.solve(problem, "exact")
        equal += math.isclose(exact.objective, optimum, rel_tol=1e-4) and exact.status != "unknown"
        if optimum < math.inf:
            search = sb.solve(problem, "search")
            found.append(search.beamformers is not None)
            if found[-1]:
                assert_valid_design(problem, search)
                excess.append(search.objective / optimum - 1)
    yield (
        "`exact` under random limits equals cone programs on every topology",
        f"{equal} of {count}",
    )
    yield (
        "`search` on the feasible ones",
        f"{sum(found)} of {len(found)} found; {np.mean(excess):.2%} above the optimum",
    )
