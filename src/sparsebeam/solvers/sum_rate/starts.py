"""Links to start from: each user's strongest BSs, as far as the budgets have room."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.link_rules import gain_ranks
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.rates.allocator import START, Allocator, Saved

_GROWTH, _WORSE_SIZES = 1.4, 2
_HOPELESS = 0.03  # a start that lags by this share is not settled further
# Thinning reckons with a share of the rates on all links, and lets a BS's last user overhang.
_SHARES_AND_OVERHANGS = (1.0, 0.7), (0.6, 0.7), (1.0, 0.1)


class Start(NamedTuple):
    saved: Saved
    links: Links  # also of the users that it does not serve

    @property
    def worth(self) -> float:
        return self.saved.worth


def start_on(allocator: Allocator, links: Links, bar: float = -math.inf) -> Start:
    start = Start(allocator.start(links, START, bar), links)
    allocator.report("trying links")
    return start


def rising_sizes(largest: int) -> Iterator[int]:
    size = 1
    while size < largest:
        yield size
        size = max(size + 1, round(_GROWTH * size))
    yield largest


def scan(allocator: Allocator, links_of: Callable[[int], Links], largest: int) -> list[Start]:
    """Starts with clusters of rising size, until they get worse. The best comes first.

    Only the backhaul makes more links worse, so without it the largest size is enough.
    """
    starts: list[Start] = []
    worse, best = 0, -math.inf
    for size in rising_sizes(largest) if allocator.terms.has_backhaul else [largest]:
        links = links_of(size)
        if starts and np.array_equal(links, starts[-1].links):
            break
        starts.append(start := start_on(allocator, links, best - _HOPELESS * allocator.point.scale))
        worse = worse + 1 if start.worth <= best > -math.inf else 0
        best = max(best, start.worth)
        if worse == _WORSE_SIZES or allocator.settings.out_of_time():
            break
    return sorted(starts, key=lambda start: -start.worth)


def strongest_within(allocator: Allocator, usable: Links) -> Callable[[int], Links]:
    """In rounds, each user takes its strongest BS that has room. Active BSs are not counted."""
    problem, terms = allocator.problem, allocator.terms
    wanted = (terms.weight > 0) | (terms.must_serve != 0)
    usable = usable & wanted[:, None]
    ranks = np.where(usable, gain_ranks(problem.mean_gain, usable), problem.num_bs)
    most = _network.linear_limit(problem, "max_links_per_user")
    floors_count = terms.has_floors and terms.has_backhaul
    if problem.bs_max_load is None and problem.max_links is None and not floors_count:
        return lambda size: ranks < np.minimum(size, most)[:, None]
    by_gain = [
        row[:count] for row, count in zip(ranks.argsort().tolist(), usable.sum(1), strict=True)
    ]
    promise = terms.weight * np.where(usable, allocator.dual.link_gain, 0.0).max(axis=1)
    # Users who must be served go by how little choice they have, and the others by their promise.
    users = np.lexsort(
        (-promise, usable.sum(axis=1) * terms.must_serve, -terms.must_serve)
    ).tolist()
    loads, floors = _network.link_loads(problem).tolist(), terms.floor.tolist()

    def links_of(size: int) -> Links:
        links, left = np.zeros(usable.shape, dtype=bool), problem.max_links or math.inf
        load_room = _network.bs_capacities(problem).tolist()
        rate_room = (terms.capacity * (1 + 1e-11)).tolist()
        choices = [iter(row) for row in by_gain]
        for held in range(size):
            for k in users:
                for n in choices[k] if held < most[k] and left else ():
                    if loads[k] <= load_room[n] and floors[k] <= rate_room[n]:
                        links[k, n], left = True, left - 1
                        load_room[n] -= loads[k]
                        rate_room[n] -= floors[k]
                        break
        return links

    return links_of


def plain_sizes(allocator: Allocator, usable: Links) -> tuple[Callable[[int], Links], int]:
    """The rule of the same number of strongest BSs for all, and its largest size in the budgets."""
    problem = allocator.problem
    ranks = np.where(usable, gain_ranks(problem.mean_gain, usable), problem.num_bs)
    largest = int(usable.sum(axis=1).max())
    if with_trait("link_budget", problem.limits):
        fits = (_network.fits_budgets(problem, ranks <= rank) for rank in range(largest))
        largest = next((rank for rank, fit in enumerate(fits) if not fit), largest)
    return (lambda size: ranks < size), largest


def thinned(allocator: Allocator, links: Links) -> Iterator[Links]:
    """Of these links, at each BS those that add most for the backhaul that they take."""
    terms, dual = allocator.terms, allocator.dual
    allocator.aim_first_beams(links)
    part = signal_parts(allocator)
    most = np.where(links, terms.capacity, 0.0).max(axis=1)
    full_rate = np.minimum(np.log1p(dual.q / dual.interference), most)
    kept = (part == part.max(axis=1, keepdims=True)) & (terms.must_serve != 0)[:, None]
    for share, overhang in _SHARES_AND_OVERHANGS:
        rate = np.maximum(share * full_rate, terms.floor).clip(min=1e-100)
        # Without a link, the SINR falls by about its part.
        loss = -np.log1p(-part.clip(max=1 - 1e-9)) * -np.expm1(-rate)[:, None]
        per_nat = terms.weight / rate ** (1 + terms.proportional)
        order = np.argsort(np.where(kept, -math.inf, -loss * per_nat[:, None]), axis=0)
        loads = np.take_along_axis(rate[:, None] * (part > 0), order, axis=0)
        chosen = np.zeros(links.shape, dtype=bool)
        fits = loads.cumsum(axis=0) - overhang * loads <= terms.capacity
        np.put_along_axis(chosen, order, fits, axis=0)
        yield (chosen | kept) & (part > 0)


@np.errstate(all="ignore")
def signal_parts(allocator: Allocator) -> Reals:
    """`[user, bs]`: about how much of a user's signal comes from each BS, with the dual's beams."""
    dual = allocator.dual
    amplitude = np.where(dual.links != 0, np.sqrt(dual.bs_share * dual.link_gain), 0.0)
    return np.nan_to_num(amplitude / amplitude.sum(axis=1, keepdims=True))
