"""Links to start from: the usual rules as far as the budgets allow, and given links, repaired."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sparsebeam._arrays import Indices
from sparsebeam.problem.link_rules import (
    USUAL_SHARE,
    dcc_links,
    gain_ranks,
    gain_share_links,
    strongest_links,
)
from sparsebeam.problem.network import Links
from sparsebeam.solvers.objectives.interface import Objective, Point
from sparsebeam.solvers.search.rules import Rules

_GROWTH = 1.5  # A solve costs up to the cube of the size, so to double it would overshoot dearly.


class Starts:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._budgets = objective, objective.budgets
        self._gain, self._usable = objective.dual.link_gain, objective.budgets.usable != 0
        self._settled: dict[bytes, tuple[Point | None, Links]] = {}

    @property
    def points(self) -> list[tuple[Point, Links]]:
        """Those settled so far, the best first, each with the links that it was given."""
        points = [(point, links) for point, links in self._settled.values() if point]
        return sorted(points, key=lambda each: -each[0].score)

    def settle(self, links: Links, bar: float = -math.inf) -> Point | None:
        if (key := links.tobytes()) not in self._settled:
            self._settled[key] = self._objective.settle(links, bar), links
        return self._settled[key][0]

    @cached_property
    def ranks(self) -> Indices:
        """Of each user's usable BSs, by the strength of its channel."""
        return gain_ranks(self._gain, self._usable)

    @cached_property
    def _order(self) -> Indices:
        return self._in_turn(self.ranks)

    def strongest(self, size: int) -> Links:
        """Each user's, within its own cap. They may overdraw the budgets that users share."""
        return strongest_links(self._gain, np.minimum(size, self._budgets.max_size), self._usable)

    def filled(self, links: Links, sizes: Indices | None = None, caps_bss: bool = True) -> Links:
        """With every further link that fits. The users take turns, each with its strongest BS."""
        return self._budgets.filled(links, self._order, sizes, caps_bss)

    def widest(self, caps_bss: bool = True) -> Links:
        return self.filled(np.zeros_like(self._usable), None, caps_bss)

    def moved_to(self, links: Links, on: Links, fills: bool, spare: int = 0) -> Links:
        """On these BSs, with every link that fits, or else with another for each that is lost.

        A user whose strongest BS has just opened takes it, in place of its weakest if need be.
        One who loses a link gets so many `spare` ones too.
        """
        caps, kept, sizes = self._budgets.max_size, links & on, links.sum(axis=1)
        sizes = np.minimum(sizes + spare * (kept.sum(axis=1) < sizes), caps)
        if (opened := on & ~links.any(axis=0)).any():
            takes = opened[np.where(on, self.ranks, self.ranks.size).argmin(axis=1)]
            kept[takes] &= gain_ranks(self._gain[takes], kept[takes]) < caps[takes, None] - 1
            sizes = np.minimum(sizes + takes, caps)
        return self.filled(kept, None if fills else sizes, caps_bss=False)

    def repaired(self, links: Links) -> Links:
        """Those that are usable and within the users' caps, and one for each user who needs it."""
        links = links & self._usable
        links &= gain_ranks(self._gain, links) < self._budgets.max_size[:, None]
        unserved = self._unserved(links)
        links[unserved] = self.strongest(1)[unserved]
        return links

    def fitted(self, links: Links) -> Links:
        """As many of these as fit every budget, each user's strongest first."""
        links = links & self._usable
        if self._budgets.count(links).fit and not self.leaves_out_any(links):
            return links
        ranks = gain_ranks(self._gain, links)
        return self._fill_in_turn(np.where(links, ranks, ranks.size), links)

    def try_rules(self) -> list[tuple[Point, Links]]:
        """Each user's strongest BSs and each BS's strongest users, at each count that may win; DCC.

        Returns the points that were not ruled out, each with its links, the best first.
        """
        for levels in self._levels():
            self.scan(levels)
            if self._settled and self._objective.settings.out_of_time():
                break
        return self.points

    def try_first_rule(self) -> None:
        """Each user's strongest BSs, in the steps of the method `strongest`, until one is best."""
        self.scan(next(self._levels()), until_best=True)

    def of_rules(self, every_count: bool = True) -> list[Links]:
        """Those of every rule, at every count or only at its highest."""
        found = [
            levels <= count
            for levels in self._levels()
            for count in np.unique(levels[levels < levels.size])[0 if every_count else -1 :]
        ]
        return list({links.tobytes(): links for links in found}.values())

    def at_random(self, random: np.random.Generator) -> Links:
        """Most users, each on as many BSs as fit of all, or of about half."""
        users, bss = self._usable.shape
        chosen = self._objective.must_serve | (random.random(users) < 0.75)
        wanted = chosen[:, None] & (random.random((users, bss)) < random.choice([0.6, 1.0]))
        order = random.permutation(np.flatnonzero(self._usable & wanted))
        return self._budgets.filled(np.zeros_like(wanted), order, None, True)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self._objective.problem, self._objective.settings, quick=True)

    def _levels(self) -> Iterator[Indices]:
        """For each rule, the count from which it has a link; vast for the links that do not fit."""
        problem, budgets, usable = self._objective.problem, self._budgets, self._usable
        gain, never = problem.mean_gain, usable.size
        # A given `mean_gain`, or an error, can rank the links otherwise than the channels do.
        by_user = gain_ranks(gain, usable)
        for ranks in [by_user] if (by_user == self.ranks).all() else [by_user, self.ranks]:
            links = usable & (ranks < budgets.max_size[:, None])
            links = links if budgets.count(links).fit else self._fill_in_turn(ranks)
            yield np.where(links, ranks, never)
        if not budgets.has_only_sizes and not (rules := self._rules).fits(rules.usable):
            yield np.where(rules.matching(), 0, never)
            yield rules.strongest()
            yield np.where(rules.kept(gain_share_links(gain, USUAL_SHARE, usable)), 0, never)
        by_bs = gain_ranks(gain, usable, axis=0)
        if budgets.kinds or budgets.count(usable).fit:
            links = self._fill_in_turn(by_bs)
        else:  # Only as far as it is the plain rule.
            lasts = range(len(usable))
            end = bisect_left(lasts, 1, key=lambda n: not budgets.count(usable & (by_bs <= n)).fit)
            links = usable & (by_bs < end)
        yield np.where(links, by_bs, never)
        if problem.pilot_assignment is not None:
            links = dcc_links(gain * usable, problem.pilot_assignment) & usable
            yield np.where(self._rules.kept(links), 0, never)

    def scan(self, levels: Indices, until_best: bool = False) -> None:
        """With the count, both the cost and the value rise.

        So no count between two others beats the cost just above the one and the value of the other.
        """
        objective, budgets = self._objective, self._budgets
        has_link = levels < levels.size
        if self.leaves_out_any(has_link) or not has_link.any():
            return
        first = np.where(objective.must_serve, levels.min(axis=1), 0)[:, None]
        top = int(levels[has_link].max()) + 1
        costs = budgets.cost_weight and (budgets.link_cost.any() or budgets.bs_cost.any())
        gaps, worse = [(0, top + 1, objective.most_value)], 0
        while gaps and worse < 2 and not (self._settled and objective.settings.out_of_time()):
            low, high, most_value = gaps.pop()
            cost = budgets.count(levels <= first.clip(low)).cost if costs else 0.0
            bar = objective.best_score + budgets.cost_weight * cost
            if high - low == 1 or most_value <= bar:
                continue
            grown = 2 * low + 1 if until_best else max(low + 1, round(_GROWTH * low))
            if not objective.is_monotone:
                count = min(grown, top)
            else:  # Small counts are quick, and often best.
                count = min(grown, (low + high) // 2) if costs else high - 1
            links = levels <= first.clip(count - 1)
            before, to_the_end = objective.best_score, count == top and not objective.proves_bar
            point = self.settle(links, -math.inf if to_the_end else bar)
            if until_best and objective.best_score > before:
                return
            gaps.append((count, high, most_value))
            if objective.is_monotone:
                gaps.append((low, count, point.value if point else -math.inf))
            else:
                worse = worse + 1 if objective.best_score == before > -math.inf else 0

    def _in_turn(self, ranks: Indices, links: Links | None = None) -> Indices:
        """The flat indices of these links, by rank. Within a rank, the weakest user comes first.

        Of users who need not be served, the strongest does.
        """
        sign = np.where(self._objective.must_serve, 1.0, -1.0)
        places = np.lexsort((sign * self._gain.max(axis=1), -sign)).argsort()
        order = np.argsort((ranks * len(places) + places[:, None]).ravel(), kind="stable")
        return order[(self._usable if links is None else links).ravel()[order]]

    def _fill_in_turn(self, ranks: Indices, among: Links | None = None) -> Links:
        """If that leaves a user without a link, everyone gets one first."""
        budgets, nothing = self._budgets, np.zeros_like(self._usable)
        if among is None and budgets.count(self._usable).fit:
            return self._usable
        order = self._in_turn(ranks, among)
        if not self.leaves_out_any(links := budgets.filled(nothing, order, None, True)):
            return links
        # The users with the heaviest load choose first, then those with the least choice.
        heard = self._usable & (self._gain > 0)
        load = budgets.amount.sum(axis=0)
        places = np.lexsort((self._gain.max(axis=1), heard.sum(axis=1), -load)).argsort()
        firsts = self._in_turn(places[:, None] * heard.size + self.ranks, heard)
        ones = self._objective.must_serve.astype(np.int64)
        return budgets.filled(budgets.filled(nothing, firsts, ones, True), order, None, True)

    def leaves_out_any(self, links: Links) -> bool:
        """Of the users who must be served."""
        return bool(self._unserved(links).any())

    def _unserved(self, links: Links) -> Links:
        return self._objective.must_serve & ~(links & (self._gain > 0)).any(axis=1)
