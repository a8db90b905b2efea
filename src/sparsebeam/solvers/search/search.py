"""The descent and the tabu walk. A move is kept only if settling the new links bears it out."""

import math

from sparsebeam.problem.network import Links
from sparsebeam.solvers.effort import Walks
from sparsebeam.solvers.objectives.interface import FIRST_PRICE, Objective, Point
from sparsebeam.solvers.search.choosing import (
    LONGEST_CHAIN,
    TENURE,
    choose_moves,
    make_tabu,
    move_prices,
    new_choice,
    shuffle_gains,
)
from sparsebeam.solvers.search.moves import new_moves

DESCENT_TURNS = 100  # Prices that follow the limits can go round in circles.


class Search:
    """It keeps the budgets by chains of moves or, if `priced`, by prices on overdrawing them."""

    def __init__(self, objective: Objective, priced: bool = False) -> None:
        self.objective, self.priced, budgets = objective, priced, objective.budgets
        self._shared = budgets.kinds > 0
        # Otherwise, only a cluster's least useful BS is worth an exchange.
        capped = self._shared or objective.problem.max_links_per_user is not None
        exchanged = LONGEST_CHAIN if capped or not objective.has_fixed_point else 1
        self._moves = moves = new_moves(objective.dual, exchanged)
        moves.most_feedback, moves.drift_per_turn = (
            objective.most_feedback,
            objective.drift_per_turn,
        )
        moves.num_candidates = objective.num_candidates
        self._choice = choice = new_choice(budgets, moves)
        choice.random = objective.settings.seed & 0xFFFFFFFF
        self._memories, self._moved = (
            (budgets.own_memory, moves.memory, choice.memory),
            (moves, choice),
        )
        self._wants_all_links = objective.is_monotone and budgets.has_free_links
        self._scored: Point | None = None
        self._batch, self._uphill, self._overdrawn = 0, False, False
        self.allow(math.inf)  # A descent that ends while the targets are eased has no design.

    @property
    def is_over(self) -> bool:
        objective = self.objective
        return self.work_left < 0 or objective.is_finished or objective.settings.out_of_time()

    @property
    def work_left(self) -> float:
        return self._most_work - self.objective.work

    def allow(self, work: float) -> None:
        """So much more, from now on."""
        self._most_work = self.objective.work + work

    def use_bss(self, on: Links | bool) -> None:
        """From now on, add links only to these."""
        self.objective.budgets.bs_on[:], self._moves.drift[:], self._scored = on, math.inf, None

    def descend(self, point: Point | None, turns: int = DESCENT_TURNS) -> Point | None:
        """To a local optimum, at every step that the objective takes towards the true problem."""
        self._begin(point, uphill=False)
        while point is not None:
            eased = self.objective.eases_targets
            point = self._descend(point, 1 if eased else turns)
            if (harder := self.objective.tighten(point)) is None:
                return None if eased else point
            if not eased:
                self._lift_tabus()
            point = harder
        return None

    def walk(self, point: Point, patience: int, until_design: bool = False) -> Point:
        """Make the best move, even at a loss, until so many in a row bring no better design."""
        self._begin(point, uphill=True)
        return self._walk(point, patience, until_design)

    def explore(self, point: Point, walks: Walks) -> None:
        """Walks, each from the best design of those before: with chains, at prices, after kicks."""
        objective, done = self.objective, 0
        end, count = objective.work + walks.work, 2 + walks.restarts
        while done < count and objective.work < end:
            self.priced = self._shared and objective.has_fixed_point and done % 2 == 1
            self.allow((end - objective.work) / (count - done if count < math.inf else 1))
            if self.is_over:
                break
            self._begin(point, uphill=True)
            if here := point if done < 2 and count < math.inf else self._kicked(point):
                found = self._walk(here, walks.patience)
                point = found if found.score > point.score else point
            done, objective.work = done + 1, objective.work + objective.turn_work
        self.priced = False

    def _descend(self, point: Point, turns: int) -> Point:
        """Make many moves at once, and fewer each time that fails."""
        objective, users, failures = self.objective, self._choice.users, 0
        while (turns := turns - 1) >= 0 and failures < users and not self.is_over:
            least = objective.tolerance * point.link_worth
            links, chains, exchanges, bar = self._choose(point, self._batch, least)
            if not chains + exchanges and self._overdrawn:
                self._move_prices(point)
            elif not chains + exchanges or (chains == 1 and objective.is_rugged):
                break
            elif trial := self._try(links, bar + least, point):
                point, failures, self._batch = trial, 0, min(2 * max(chains, 1), users)
            elif chains > 1:
                self._batch = chains // 2
            elif chains:
                failures += 1
                make_tabu(*self._memories[1:], False, DESCENT_TURNS)
            else:
                break
        return point

    def _walk(self, point: Point, patience: int, until_design: bool = False) -> Point:
        objective, best, level, waited = self.objective, point, point.score, 0
        while waited < patience and not (self.is_over or (until_design and objective.best)):
            links, chains, exchanges, bar = self._choose(point, 1, -math.inf)
            if chains + exchanges:
                trial = self._try(links, bar - objective.deepest_loss * point.link_worth, point)
                if trial and trial.links is not links and (trial.links == point.links).all():
                    trial = None  # The user that went on has gone off again.
                if chains:
                    make_tabu(*self._memories[1:], trial is not None, TENURE // 2)
                point = trial or point
            waited += 1
            best = point if point.score > best.score else best
            if point.score > level + objective.tolerance * point.link_worth * len(links):
                level, waited = point.score, 0
        return best

    def _kicked(self, point: Point) -> Point | None:
        """A user or two make a random move, which the next walk may not simply undo."""
        self._score(point)
        scale, self._choice.exchanges_along = 1e3 * point.link_worth, False
        shuffle_gains(*self._memories[1:], scale)
        links, chains, *_ = self._choose(point, 2, 3 * scale)
        self._scored, trial = None, self._try(links, -math.inf, point) if chains else None
        if trial:
            make_tabu(*self._memories[1:], True, TENURE // 2)
        self._set_mode()
        return trial

    def _begin(self, point: Point | None, uphill: bool) -> None:
        budgets, self._uphill = self.objective.budgets, uphill
        if point is not None and self._shared:
            budgets.price[:] = FIRST_PRICE * point.link_worth / budgets.amount.max()
        self.objective.settings.watch(self._moves)
        self._lift_tabus()
        self._set_mode()

    def _lift_tabus(self) -> None:
        self._choice.turn += DESCENT_TURNS + TENURE
        self._batch = self._choice.users

    def _set_mode(self) -> None:
        choice, objective = self._choice, self.objective
        choice.priced = priced = self._shared and (self.priced or self._overdrawn)
        choice.longest = LONGEST_CHAIN if self._shared and not priced else 1
        choice.jitters = self._uphill and objective.has_fixed_point
        # Given the sizes, the fixed point finds the best clusters. But where more links are always
        # better and the budgets are kept, the sizes are settled, and exchanges are the only way on.
        by_sizes = priced or not self._wants_all_links
        choice.exchanges_along = objective.has_fixed_point and (by_sizes or not self._uphill)
        choice.drops_alone = by_sizes or not objective.must_serve.all()

    def _move_prices(self, point: Point) -> None:
        if self._overdrawn != move_prices(self._memories[0], point.links):
            self._overdrawn = not self._overdrawn
            self._set_mode()

    def _score(self, point: Point) -> None:
        if self._shared:
            self._move_prices(point)
        self.objective.predict(point, self._moves)
        self._scored = point

    def _choose(self, point: Point, count: int, least: float) -> tuple[Links, int, int, float]:
        """New links, how many chains and exchanges made them, and their value at no gain."""
        if point is not self._scored:
            self._score(point)
        objective, links = self.objective, point.links.copy()
        chains, exchanges, charge, work = choose_moves(
            *self._memories, links, count, least, objective.tolerance * point.link_worth
        )
        objective.work += work
        return links, chains, exchanges, point.value + charge

    def _try(self, links: Links, bar: float, point: Point) -> Point | None:
        return self.objective.settle(links, bar, point, self._moved)
