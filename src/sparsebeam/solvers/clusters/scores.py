"""One user's I_k on eight clusters at once, one in each lane:

    I_k = gamma_k (1 / z_k - q_k),        z_k(S) = g_kS^H R_S^-1 g_kS.

The scores only guide the local search, so their rounding is no matter.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam._jit.workspace import Workspace, array, scalar
from sparsebeam.solvers.dual.elimination import eliminate_lanes
from sparsebeam.solvers.dual.interface import covariance_between, own_channel, received_power
from sparsebeam.solvers.dual.state import Dual

MOST_CANDIDATES = 16
MOST_SCORED_DIMS = 160  # as scoring costs the fourth power of the size


class ClusterScores(Workspace):
    antenna = array(int, "dims")  # those that the clusters share
    candidates = array(int, "bss")  # the BSs that may join them
    surcharge = array(float, "bss")  # on a candidate's Lambda
    lane_interference = array(float, WIDTH)
    work = scalar(float)  # multiplications so far, roughly

    triangle = array(complex, "triangle_rows", WIDTH)
    products = array(complex, "scored_and_one", WIDTH)
    pivots = array(float, "scored_and_one", WIDTH)


def score_sizes(dual: Dual) -> dict[str, int]:
    dims, antennas = dual.dims, dual.antennas
    scored = min(dims, max(MOST_SCORED_DIMS, 3 * antennas) + antennas)
    rows = scored * (scored + 1) // 2
    return {"bss": dual.bss, "dims": dims, "scored_and_one": scored + 1, "triangle_rows": rows}


@subroutine
def score_by_elimination(
    dual: Dual, scores: ClusterScores, k: int, shared: int, dims: int, first: int, count: int
) -> None:
    """I_k, and -1 / z_k in the last pivot, for `count` clusters made from `shared` listed antennas.

    Where `dims` is more, each lane adds one candidate from `first` on. Otherwise it drops a BS.
    """
    antennas, lanes = dual.antennas, block(0)
    antenna, triangle, pivots = scores.antenna, scores.triangle, scores.pivots
    last_row = dims * (dims - 1) // 2
    for i in range(dims):
        # Lanes beyond `count` keep this harmless filling.
        here = antenna[i] if i < shared else 0
        row = i * (i - 1) // 2
        for j in range(i):
            entry = covariance_between(dual, k, here, antenna[j]) if i < shared else 0j
            triangle[row + j, lanes] = repeated(entry)
        pivots[i, lanes] = repeated(received_power(dual, k, here))
        triangle[last_row + i, lanes] = repeated(own_channel(dual, k, here))
    for lane in range(count):
        if dims == shared:
            for a in range(antennas):
                pivots[(first + lane) * antennas + a, lane] = math.inf
        for i in range(shared, dims):
            here = antenna[i] = scores.candidates[first + lane] * antennas + i - shared
            row = i * (i - 1) // 2
            for j in range(i):
                triangle[row + j, lane] = covariance_between(dual, k, here, antenna[j])
            pivots[i, lane] = received_power(dual, k, here) + scores.surcharge[here // antennas]
            triangle[last_row + i, lane] = own_channel(dual, k, here)
    pivots[dims, lanes] = repeated(0.0)
    eliminate_lanes(triangle, pivots, scores.products, dims)
    scores.lane_interference[lanes] = dual.sinr_target[k] * (-1.0 * pivots[dims, lanes] - dual.q[k])
    scores.work += dims * dims * (dims + 12.0)
