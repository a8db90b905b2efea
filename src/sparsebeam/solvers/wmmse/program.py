"""The convex program of one round of weighted MMSE, solved by Newton's method on its dual."""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.checking.coupling import squared

_NEWTON_STEPS = 30


class Point(NamedTuple):
    """The program's minimiser at some prices."""

    prices: Reals
    dual_value: float
    excess: Reals  # of each limit
    gain: Reals  # 1 / d
    inverse: Complexes  # M^-1
    beams: Complexes
    link_mw: Reals


class Program:
    """One round's program, in the users' space. With H = G sqrt(alpha) and d_kn a link's price,

        w_kn = root_k H_n M_k^-1 e_k / d_kn,        M_k = 1 + sum_n H_n^H H_n / d_kn.

    Arrays whose first axis is the user have length 1 there if all users share their d.
    """

    def __init__(
        self, H: Complexes, root: Reals, links: Reals, error: Reals, use: Reals, limits: Reals
    ) -> None:
        """H is `[bs, antenna, user]`, and `use[k, n, j]` what a mW of a link takes of limit j."""
        self._H, self._root, self._links, self._error = H, root, links, error
        self._use, self._limits = use, limits
        self._adjoint = H.conj().swapaxes(1, 2)
        self._grams = (self._adjoint @ H).reshape(len(H), -1).view(np.float64)
        self._identity = np.eye(len(root))
        self._shared = len(use) == len(links) == 1

    def at(self, prices: Reals) -> Point:
        users, (bss, antennas, _) = len(self._root), self._H.shape
        gain = self._links / (self._use @ prices + self._error)
        matrices = (gain @ self._grams).view(np.complex128).reshape(-1, users, users)
        inverse = np.linalg.inv(matrices + self._identity).view(np.complex128)
        own = np.arange(users)
        v = inverse[0].T if self._shared else inverse[own, :, own]
        v = v * self._root[:, None]
        beams: Complexes = (v @ self._H.reshape(-1, users).T).reshape(users, bss, antennas)
        beams *= gain[:, :, None]
        link_mw = squared(beams).sum(axis=2)
        if len(self._use) == 1:
            used = link_mw.sum(axis=0) @ self._use[0]
        else:
            used = link_mw.ravel() @ self._use.reshape(users * bss, -1)
        value = float(v.diagonal().real @ self._root - prices @ self._limits)
        return Point(prices, value, used - self._limits, gain, inverse, beams, link_mw)

    def curvature(self, point: Point) -> Reals:
        """Minus the dual's Hessian."""
        scaled = point.beams * point.gain[:, :, None]
        z = (self._adjoint @ scaled.transpose(1, 2, 0)).transpose(2, 1, 0)  # [beam, user, bs]
        by_link = -(z.conj().swapaxes(1, 2) @ (point.inverse @ z)).real
        bss = np.arange(len(self._H))
        by_link[:, bss, bss] += point.link_mw * point.gain
        if len(self._use) == 1:
            by_link = by_link.sum(axis=0, keepdims=True)
        flat = self._use.reshape(-1, len(self._limits))
        return 2 * flat.T @ (by_link @ self._use).reshape(flat.shape)

    def solve(self, prices: Reals, least: Reals, tolerance: float) -> Point:
        """From these prices, until every limit is met to this share or has its `least` price."""
        point = self.at(prices)
        for _ in range(_NEWTON_STEPS):
            free = (point.prices > least) | (point.excess > 0)
            if (abs(point.excess) <= tolerance * self._limits)[free].all():
                break
            curvature = self.curvature(point)
            diagonal = abs(curvature.diagonal()) + 1e-300
            # A price that its own step would take below its least goes there, apart from the rest.
            step = point.excess / diagonal
            free &= point.prices + step > least
            unit = diagonal[free] ** -0.5
            system = curvature[free][:, free] * unit * unit[:, None] + 1e-9 * np.eye(len(unit))
            step[free] = unit * np.linalg.solve(system, unit * point.excess[free])
            step = np.maximum(step, least - point.prices)
            for length in (1.0, 0.7, 0.3, 0.1, 0.01, 1e-3):
                trial = self.at(np.maximum(point.prices + length * step, least))
                if trial.dual_value > point.dual_value:
                    break
            else:
                break
            point = trial
        return point
