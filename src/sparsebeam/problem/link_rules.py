"""The usual rules that choose links from mean gains. Arrays are `[user, bs]`.

A rule chooses among the `usable` links, by default all. Of equal gains the first wins.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks

Gains = NDArray[np.float64]
Links = NDArray[np.bool_]


def gain_ranks(mean_gain: Gains, usable: Links | bool = True, axis: int = 1) -> NDArray[np.intp]:
    """0 for each user's strongest usable BS, 1 for its next; on axis 0, for each BS's users."""
    gain = np.where(usable, mean_gain, -1.0)
    return np.argsort(-gain, axis=axis, kind="stable").argsort(axis=axis)


def strongest_links(mean_gain: Gains, size: ArrayLike, usable: Links | bool = True) -> Links:
    """Each user's `size` strongest BSs; one size, or one per user."""
    return (gain_ranks(mean_gain, usable) < np.reshape(size, (-1, 1))) & usable


def strongest_users_links(mean_gain: Gains, count: ArrayLike, usable: Links | bool = True) -> Links:
    """Each BS's `count` strongest users; one count, or one per BS. A user may get no link."""
    return (gain_ranks(mean_gain, usable, axis=0) < np.reshape(count, (1, -1))) & usable


def gain_share_links(mean_gain: Gains, share: float, usable: Links | bool = True) -> Links:
    """Each user's fewest strongest BSs that hold `share` of the gain of all its usable ones."""
    # Summed from the weakest up, so that at a share of 1 rounding drops no link.
    weakest = np.sort(np.where(usable, mean_gain, 0.0), axis=1).cumsum(axis=1)
    dropped = (weakest <= (1 - share) * (1 + 1e-12) * weakest[:, -1:]).sum(axis=1)
    return strongest_links(mean_gain, np.maximum(mean_gain.shape[1] - dropped, 1), usable)


def dcc_links(mean_gain: ArrayLike, assignment: ArrayLike) -> Links:
    """The links of dynamic cooperation clustering (DCC), as bool `[user, bs]`.

    A user's strongest BS serves it. On each pilot, each BS also serves the user that is
    strongest there, unless it hears none.

    Args:
        mean_gain: `[user, bs]`, linear.
        assignment: each user's pilot, from 0.
    """
    gain = _checked_gains(mean_gain)
    pilots = _checked_pilots(assignment, len(gain))
    users, bss = map(np.arange, gain.shape)
    links = np.zeros(gain.shape, dtype=bool)
    for pilot in np.unique(pilots):
        sharing = users[pilots == pilot]
        strongest = sharing[gain[sharing].argmax(axis=0)]
        links[strongest, bss] = gain[strongest, bss] > 0
    links[users, gain.argmax(axis=1)] = True
    return links


def _checked_gains(mean_gain: ArrayLike) -> Gains:
    gain = _checks.numeric_array(mean_gain, "mean_gain", "iuf").astype(float)
    if gain.ndim != 2 or gain.size == 0:
        raise InputError(f"mean_gain has shape {gain.shape}: give [user, bs]")
    if not np.isfinite(gain).all():
        raise InputError("mean_gain holds NaN or infinity: give 0 for a blocked link")
    if gain.min() < 0:
        raise InputError(
            f"mean_gain is negative ({gain.min():g}), as gains in dB are: "
            "give linear gains, 10 ** (dB / 10)"
        )
    return gain


def _checked_pilots(assignment: ArrayLike, users: int) -> NDArray[Any]:
    pilots = _checks.numeric_array(assignment, "assignment", "iuf")
    if pilots.size != users or pilots.squeeze().ndim > 1:
        raise InputError(
            f"assignment has shape {pilots.shape}, but mean_gain has {users} users: "
            "give one pilot per user, and mean_gain as [user, bs]"
        )
    if (bad := pilots[~(np.isfinite(pilots) & (pilots >= 0) & (pilots == pilots.round()))]).size:
        raise InputError(f"assignment holds the pilot {bad[0]:g}: give whole numbers from 0")
    return pilots.ravel()
