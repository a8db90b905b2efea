"""A problem's dual uplink, ready for the kernels."""

from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import borrowed, padded
from sparsebeam.problem import Problem
from sparsebeam.solvers.fixed_links.capacity import check_capacity
from sparsebeam.solvers.fixed_links.uplink import SIDE_BY_SIDE_DIMS, Uplink, load
from sparsebeam.units import from_db

# Square arrays of these sizes are kept however few the users are: 16 MB, and twice 1 MB.
_MODEST_COVARIANCE_DIMS, _MODEST_FACTOR_DIMS = 1024, 256


def new_uplink(problem: Problem, wants_covariance: bool = False) -> Uplink:
    """With `wants_covariance`, every evaluation leaves R in `covariance`, whatever its size."""
    return _loaded(_allocated(*problem.channels.shape, wants_covariance), problem)


def borrowed_uplink(problem: Problem) -> Uplink:
    """Like `new_uplink`, but valid only until this thread borrows again."""
    return _loaded(borrowed(_allocated, problem.channels.shape), problem)


def uplink_sizes(
    users: int, bss: int, antennas: int, wants_covariance: bool = False
) -> dict[str, int]:
    dims = bss * antennas
    users_space_dims = max(SIDE_BY_SIDE_DIMS, 2 * users)
    keeps_covariance = wants_covariance or dims <= max(_MODEST_COVARIANCE_DIMS, 4 * users)
    return {
        "users": users,
        "bss": bss,
        "antennas": antennas,
        "dims": dims,
        "covariance_dims": dims if keeps_covariance else 0,
        "factor_dims": min(dims, max(_MODEST_FACTOR_DIMS, users_space_dims)),
        "users_space_dims": users_space_dims,
        "gram_users": users if dims > users_space_dims else 0,
    }


def needed_bytes(sizes: dict[str, int]) -> int:
    """Of an uplink's large arrays, a design, and the check of that design."""
    users, dims, row = sizes["users"], sizes["dims"], padded(sizes["users"])
    kept = sizes["covariance_dims"]
    complexes = (3 * users + row + WIDTH) * dims + (kept + row) * kept
    complexes += 2 * sizes["factor_dims"] ** 2 + sizes["gram_users"] ** 2
    reals = (users + 3 * row + 5) * dims + 3 * users * (row + sizes["bss"])
    return 16 * complexes + 8 * reals


def _allocated(users: int, bss: int, antennas: int, wants_covariance: bool = False) -> Uplink:
    sizes = uplink_sizes(users, bss, antennas, wants_covariance)
    check_capacity((users, bss, antennas), needed_bytes(sizes))
    uplink = Uplink(**sizes)
    uplink.wants_covariance = wants_covariance
    return uplink


def _loaded(uplink: Uplink, problem: Problem) -> Uplink:
    load(uplink.memory, problem.channels, problem.sinr_db, problem.noise_dbm, problem.conjugate)
    if problem.csi_error_var is not None:
        uplink.error_var[:] = problem.csi_error_var.T / from_db(problem.noise_dbm)
        uplink.has_error = True
    if problem.limits:
        uplink.wants_shares = True
    return uplink
