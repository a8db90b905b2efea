"""The main kernels' rate of useful arithmetic, against the BLAS's best and against LAPACK."""

import numba
import numpy as np
from scipy.linalg import blas, lapack

from benchmarks.common import Rows, random_problems, seconds
from sparsebeam import Problem
from sparsebeam._jit.workspace import Memory
from sparsebeam.problem import network as _network
from sparsebeam.solvers.bounds.exact.node import Node, open_node
from sparsebeam.solvers.clusters.subsets import new_subsets, open_subsets, tabulate
from sparsebeam.solvers.dual.duality import invert
from sparsebeam.solvers.effort import is_tabulated
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.models.one_draw.covariance import form_covariance
from sparsebeam.solvers.models.one_draw.factors import factor_covariance
from sparsebeam.solvers.models.one_draw.state import open_one_draw
from sparsebeam.solvers.models.table import new_dual

_COVARIANCE, _FACTOR, _INVERSE, _TABLE = range(4)


@numba.njit(_nrt=False)
def _repeat(memories: tuple[Memory, ...], which: int, times: int) -> None:
    dual, subsets, node = (
        open_one_draw(memories[0]),
        open_subsets(memories[1]),
        open_node(memories[2]),
    )
    for _ in range(times):
        if which == _COVARIANCE:
            form_covariance(dual)
        elif which == _FACTOR:
            factor_covariance(dual, 0)
        elif which == _INVERSE:
            invert(dual, 1.0, 0.0)
        else:
            tabulate(dual, subsets, node.rule, node.num_forced, node.best_subset, subsets.depth)


def _table_flops(bss: int, antennas: int, users: int) -> float:
    """2^n subsets end at BS n; each eliminates it from the later BSs' rows and from G."""
    flops = 0.0
    for last in range(bss):
        rest = (bss - 1 - last) * antennas
        pivot_rows = antennas * antennas / 2 * (rest + users)
        flops += 2**last * 8 * (pivot_rows + antennas * rest * (rest / 2 + users))
    return flops


def measure(quick: bool) -> Rows:
    square = np.asfortranarray(np.random.default_rng(0).random((768, 768)))
    peak = 2 * len(square) ** 3 / seconds(blas.dgemm, 1.0, square, square, budget_s=0.5)
    yield "Peak: OpenBLAS `dgemm` at 768", f"{peak / 1e9:.0f} Gflop/s"
    for size in ("7x4x16", "19x4x48", "190x4x480")[: 1 if quick else 3]:
        problem = random_problems(size, 1)[0]
        users, bss, antennas = problem.channels.shape[-3:]
        dims, dual = bss * antennas, new_dual(problem, for_subsets=True)
        subsets = new_subsets(dual if is_tabulated(problem) else new_dual(Problem([[[1.0]]], 0, 0)))
        run_least_power(dual.memory, np.inf, 1e-6, False)
        node = Node(users=users, bss=bss, levels=bss + 2, own_draws=0)
        memories = dual.memory, subsets.memory, node.memory
        gains = np.asfortranarray(_network.normalised_channels(problem).T * np.sqrt(dual.q))
        covariance = np.asfortranarray(gains @ gains.conj().T + np.eye(dims))
        system = np.eye(users) - dual.coupling
        kernels = [
            ("covariance", _COVARIANCE, 4 * dims**2 * users, (blas.zherk, 1.0, gains)),
            ("factor", _FACTOR, 4 * dims**3 / 3, (lapack.zpotrf, covariance)),
            ("inverse", _INVERSE, 2 * users**3, (np.linalg.inv, system)),
        ]
        if is_tabulated(problem):
            kernels.append(("subset table", _TABLE, _table_flops(bss, antennas, users), ()))
        parts = []
        for name, which, flops, library in kernels:
            times = max(1, int(1e7 / flops))
            _repeat(memories, which, 1)
            time_s = seconds(_repeat, memories, which, times) / times
            against = f" ({seconds(*library) / time_s:.1f}x LAPACK's speed)" if library else ""
            parts.append(f"{name} {flops / time_s / peak:.0%}{against}")
        yield f"Share of that peak at {size}", "; ".join(parts)
