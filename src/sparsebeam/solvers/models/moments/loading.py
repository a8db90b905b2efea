"""The workspace of a problem with `Moments`, ready for the kernels."""

from weakref import WeakKeyDictionary

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.workspace import complex_table, padded
from sparsebeam.problem import Problem
from sparsebeam.problem.moments import Moments
from sparsebeam.solvers.dual.elimination import LARGE_DIMS
from sparsebeam.solvers.models.capacity import check_capacity
from sparsebeam.solvers.models.moments.state import LocalBeams, load

# Every worker of every solve reads the same table, which at 1,000 BSs is hundreds of MB.
_mean_tables = WeakKeyDictionary[Moments, Reals]()


def new_beams(problem: Problem, for_subsets: bool = False) -> LocalBeams:
    """They are never borrowed, as that would keep the moments alive."""
    moments = problem.moments
    assert moments is not None
    users, bss, _ = shape = moments.shape
    hearers = int(np.bincount(moments._pairs[1]).max())
    factor_dims = max(min(bss, LARGE_DIMS), hearers)
    reals = 2 * users * padded(users) + 8 * users * padded(bss) + 2 * factor_dims**2
    check_capacity(shape, 8 * reals + moments._pair_mean.nbytes)
    if (means := _mean_tables.get(moments)) is None:
        means = _mean_tables[moments] = complex_table(moments._pair_mean)
    sizes = {"users": users, "bss": bss, "antennas": 1, "dims": bss, "draws": 1}
    beams = LocalBeams(**sizes, hearers=hearers, factor_dims=factor_dims)
    beams.attach("mean", means)
    beams.attach("variance", moments._variance_rows())
    load(beams.memory, *moments._pairs, problem.sinr_db, problem.noise_dbm)
    beams.wants_shares = bool(problem.limits)
    return beams
