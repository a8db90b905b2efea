"""The sum rate's own links to start from, beside the rules. Both look at the first beams only."""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.dual.state import TINY, Dual
from sparsebeam.solvers.fixed_links.rates.allocator import Allocator
from sparsebeam.solvers.search.users import TRIED_USERS

MOST_USERS = 8  # in a set that is built up; larger ones are reached by switching users off
WITHIN_REACH = 0.8  # of the best value: more sweeps, or the next step, may make up for so much
# Thinning reckons with a share of the rates on all links, and lets a BS's last user overhang.
_SHARES_AND_OVERHANGS = (1.0, 0.7), (0.6, 0.7), (1.0, 0.1)


@np.errstate(all="ignore")
def few_users(allocator: Allocator, links: Links, most: int, value: float) -> list[Links]:
    """Where interference rules, the best design serves few users, and no ascent leads there.

    Sets grow by one user at a time. Each user sends what it could alone, and all are turned down
    alike to fit the limits. They end where their present rise would leave them below `value`.
    """
    terms, users = allocator.terms, len(links)
    allocator.aim_first_beams(links)
    use = terms.usage / terms.power_limit_mw[:, None]
    strength = np.where(terms.served != 0, 1 / use.max(axis=0), 0.0)
    use, leak = np.nan_to_num(use * strength).T, np.nan_to_num(strength[:, None] * terms.leak)
    sets, top = np.zeros((1, users), dtype=bool), 0.0
    found: list[tuple[float, Links]] = []
    for size in range(min(users, most, MOST_USERS)):
        larger = (sets[:, None] | np.eye(users, dtype=bool))[~sets]
        factor = 1 / (larger @ use).max(axis=1, keepdims=True)
        sinr = larger * factor * strength / (terms.noise + factor * (larger @ leak))
        values = np.nan_to_num(np.log1p(sinr)) @ terms.weight
        rise, top = values.max() - top, values.max()
        if top + (MOST_USERS - 1 - size) * max(rise, 0.0) < WITHIN_REACH * value:
            break
        # The same set is met in several orders, and then has the same value.
        best = np.unique(-values.round(9), return_index=True)[1][: TRIED_USERS**2]
        sets = larger[best]
        found += zip(values[best], sets, strict=True)
    found.sort(key=lambda each: -each[0])
    return [
        links & on[:, None] for rough, on in found[:TRIED_USERS] if rough > WITHIN_REACH * value
    ]


def signal_parts(dual: Dual) -> Reals:
    """About how much of its user's signal each link brings."""
    amplitude = np.sqrt(np.where(dual.links != 0, dual.bs_share * dual.link_gain, 0.0))
    return amplitude / amplitude.sum(axis=1, keepdims=True).clip(min=TINY)


@np.errstate(all="ignore")
def thinned(allocator: Allocator, widest: Links) -> list[Links]:
    """Under a backhaul: at each BS, the links that add most for the rate that they take."""
    terms, dual = allocator.terms, allocator.dual
    allocator.aim_first_beams(widest)
    part = signal_parts(dual)
    most = np.where(widest, terms.capacity, 0.0).max(axis=1)
    full_rate = np.minimum(np.log1p(dual.q / dual.interference), most)
    kept = (part == part.max(axis=1, keepdims=True)) & (terms.must_serve != 0)[:, None]
    starts = []
    for share, overhang in _SHARES_AND_OVERHANGS:
        rate = np.maximum(share * full_rate, terms.floor).clip(min=1e-100)
        # Without a link, the SINR falls by about its part.
        loss = -np.log1p(-part.clip(max=1 - 1e-9)) * -np.expm1(-rate)[:, None]
        per_nat = terms.weight / rate ** (1 + terms.proportional)
        order = np.argsort(np.where(kept, -math.inf, -loss * per_nat[:, None]), axis=0)
        loads = np.take_along_axis(rate[:, None] * (part > 0), order, axis=0)
        chosen = np.zeros(widest.shape, dtype=bool)
        fits = loads.cumsum(axis=0) - overhang * loads <= terms.capacity
        np.put_along_axis(chosen, order, fits, axis=0)
        starts.append((chosen | kept) & (part > 0))
    return starts
