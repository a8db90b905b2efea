"""`min_power` against CVXPY + Clarabel."""

from functools import partial

import numpy as np

import sparsebeam as sb
from benchmarks.common import Rows, cone_solve_s, random_problems, seconds, warm_up
from sparsebeam.conic import min_power_socp
from sparsebeam.scenarios import PAPER_NOISE_DBM


def _from_an_array(channels: np.ndarray, sinr_db: float) -> sb.Solution:
    return sb.min_power(sb.Problem(channels, sinr_db, PAPER_NOISE_DBM))


def measure(quick: bool) -> Rows:
    warm_up()
    for size, count in (("4x2x8", 30), ("7x4x16", 12), ("19x4x48", 3))[: 2 if quick else 3]:
        times_s = []
        for problem in random_problems(size, 2 if quick else count):
            conic = min_power_socp(problem)
            assert abs(sb.min_power(problem).power_mw / conic.power_mw - 1) < 1e-4
            whole = partial(_from_an_array, problem.channels, float(problem.sinr_db[0]))
            times_s.append((seconds(whole), cone_solve_s(problem), conic.solver_time_s))
        ours, cone, clarabel = np.array(times_s).T
        yield (
            f"`min_power` at {size}, building the `Problem` included",
            f"{np.median(cone / ours):,.0f}x as fast as a cone solve "
            f"({np.median(ours) * 1e6:,.0f} us against {np.median(cone) * 1e3:,.0f} ms); "
            f"{np.median(clarabel / ours):,.0f}x Clarabel alone",
        )
