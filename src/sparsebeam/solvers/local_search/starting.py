"""A first design for the local search, from each user's few strongest BSs.

Where those are not enough, a small network starts from full cooperation. A large one cannot afford
that: it eases the targets instead, and the descent adds links as it raises them again. So does any
network with caps on its links.
"""

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.fixed_links.duality import CONVERGED
from sparsebeam.solvers.fixed_links.solving import find_least_power
from sparsebeam.solvers.fixed_links.uplink import Uplink
from sparsebeam.solvers.goal import Goal
from sparsebeam.solvers.local_search.moves import Walk
from sparsebeam.solvers.local_search.neighbours import Neighbours

_FIRST_SIZE = 3
_SMALL_NETWORK_BSS = 8
_MOST_POWER = 10.0  # times that of full cooperation


@subroutine
def take_strongest(uplink: Uplink, neighbours: Neighbours, size: int) -> None:
    """Link each user to its `size` strongest BSs."""
    for k in range(uplink.users):
        for n in range(uplink.bss):
            uplink.links[k, n] = 0
        for rank in range(min(size, neighbours.usable_count[k])):
            uplink.links[k, neighbours.by_gain[k, rank]] = 1


@subroutine
def ease_targets(uplink: Uplink, walk: Walk, share: float) -> None:
    """gamma = share * the true targets."""
    walk.target_share = share
    for k in range(uplink.users):
        uplink.sinr_target[k] = share * walk.sinr_target[k]


@subroutine
def first_design(
    uplink: Uplink, goal: Goal, neighbours: Neighbours, walk: Walk, margin: float
) -> bool:
    """True with a design in `uplink`, perhaps for eased targets."""
    take_strongest(uplink, neighbours, _FIRST_SIZE)
    for k in range(uplink.users):
        for rank in range(goal.max_size[k], neighbours.usable_count[k]):
            uplink.links[k, neighbours.by_gain[k, rank]] = 0
    for _ in range(1 if uplink.bss <= _SMALL_NETWORK_BSS and not goal.has_caps else 12):
        cap = min(goal.power_cap_mw, _MOST_POWER * walk.full_power_mw * walk.target_share)
        if find_least_power(uplink, cap, margin, False) == CONVERGED:
            return True
        ease_targets(uplink, walk, 0.5 * walk.target_share)
    return False
