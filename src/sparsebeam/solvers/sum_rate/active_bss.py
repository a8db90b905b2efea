"""Which BSs to use, where `max_active_bs` rules out some."""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.rates.allocator import Allocator
from sparsebeam.solvers.sum_rate.starts import Start, scan, signal_parts, start_on, strongest_within

_EXCHANGES = 24  # that are tried in vain, the most promising first


def choose_bss(allocator: Allocator, usable: Links, work: float) -> Links:
    """`usable` on at most `max_active_bs` BSs: drop the least useful, then exchange some.

    Designs on too many BSs come up on the way, so the allocator is of no further use.
    """
    most = allocator.problem.max_active_bs
    assert most is not None
    largest = int(usable.sum(axis=1).max())
    start = scan(allocator, strongest_within(allocator, usable), min(largest, most))[0]
    size, active = int(start.links.sum(axis=1).max()), usable.sum(axis=0) > 0
    needy = usable[allocator.terms.must_serve != 0]

    def start_with(bss: np.ndarray) -> Start:
        return start_on(allocator, strongest_within(allocator, usable & bss)(size))

    while (excess := int(active.sum()) - most) > 0:
        order = [n for n in np.argsort(_usefulness(allocator, start)).tolist() if active[n]]
        for _ in range(excess if allocator.settings.out_of_time() else -(-excess // 3)):
            needed = needy[(needy & active).sum(axis=1) == 1].any(axis=0)
            order.remove(n := next((n for n in order if not needed[n]), order[0]))
            active[n] = False
        start = start_with(active)
    end, improved = allocator.work + work, True
    attraction = allocator.terms.weight @ np.sqrt(allocator.dual.link_gain * usable)
    while improved:
        leaving = [n for n in np.argsort(_usefulness(allocator, start)) if active[n]]
        joining = [n for n in np.argsort(-attraction) if attraction[n] > 0 and not active[n]]
        pairs = [(i, j) for i in range(len(leaving)) for j in range(len(joining))]
        improved = False
        for i, j in sorted(pairs, key=sum)[:_EXCHANGES]:
            if allocator.work > end or allocator.settings.out_of_time():
                break
            other = active.copy()
            other[[leaving[i], joining[j]]] = False, True
            if improved := (trial := start_with(other)).worth > start.worth:
                start, active = trial, other
                break
    return usable & active


def _usefulness(allocator: Allocator, start: Start) -> Reals:
    """Each BS's part in the users' signals, weighted by what their rates are worth."""
    terms = allocator.terms
    if start.worth == -math.inf:
        allocator.aim_first_beams(start.links)
        return signal_parts(allocator).sum(axis=0)
    allocator.restore(start.saved)
    allocator.aim_beams()
    worth = terms.weight * (1.0 if terms.proportional else allocator.point.design_rate)
    return worth @ signal_parts(allocator)
