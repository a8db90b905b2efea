"""The bound on the utility under local precoding, or where only powers are left to choose."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.workspace import padded
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.sum_rate.pairs import branch_on_powers, new_boxes
from sparsebeam.solvers.bounds.sum_rate.prices import MOST_NODES, Decomposition, OutOfTimeError
from sparsebeam.solvers.bounds.sum_rate.uplink import Uplink, has_only_powers, powers_of, uplink_of
from sparsebeam.solvers.dual.state import MOST_BYTES, NONE, SUM_ROUNDING
from sparsebeam.solvers.fixed_links.rates.designs import Preference, nats_per_bit
from sparsebeam.solvers.settings import ROUND_WORK, Settings

_TREE_WORK = 2.2e9  # of all users' nodes at a work of 1; a node costs users x BSs
_PAIR_WORK = 1e8  # likewise; a box costs users^2


def can_bound(problem: Problem) -> bool:
    if problem.moments is None:
        return has_only_powers(problem)
    return 2 * problem.moments.variance.nbytes <= MOST_BYTES  # It is copied twice.


def local_bound(
    problem: Problem,
    preference: Preference,
    design: Solution,
    settings: Settings,
    work: float,
    gap: float,
    improve: Callable[[Links, Reals], Solution],
) -> float:
    """No design has a higher utility. With infinite `work`, it branches until `gap` is reached.

    It ends sooner where branching on the powers cannot lower it. `improve` gets its best points.
    """
    net, bound = uplink_of(problem, preference), math.inf
    if not len(net.users):
        return math.inf if net.proportional else 0.0
    best = _Incumbent(problem, net, design, gap, improve)
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        for found in _bounds(net, best, settings, work):
            bound = min(bound, found)  # which passes over NaN
            settings.report(f"bounding, utility at most {best.utility_of(bound):.5g}")
            if bound <= best.enough or settings.out_of_time():
                break
    return best.utility_of(bound)


class _Incumbent:
    """The best design, with its utility as a value in nats."""

    def __init__(
        self,
        problem: Problem,
        net: Uplink,
        design: Solution,
        gap: float,
        improve: Callable[[Links, Reals], Solution],
    ) -> None:
        self.problem, self.design, self.gap = problem, design, gap
        self._net, self._improve, self._tried = net, improve, set[bytes]()
        nats = nats_per_bit(problem)
        self._factor = 1.0 if net.proportional else nats
        self._shift = float(net.weights.sum()) * math.log(nats) * net.proportional

    def utility_of(self, value: float) -> float:
        return (value - self._shift) / self._factor

    @property
    def value(self) -> float:
        assert self.design.utility is not None
        return self.design.utility * self._factor + self._shift

    @property
    def enough(self) -> float:
        """The bound that gives the wanted gap."""
        ratio = 1 / (1 - 0.999 * self.gap)
        if self._net.proportional:
            return self.value + float(self._net.weights.sum()) * math.log(ratio)
        return self.value * ratio

    def offer(self, q: Reals, clusters: Indices) -> None:
        """A start for the search, once for each set of links."""
        net, links = self._net, np.zeros(self.problem.channels.shape[:2], dtype=bool)
        users, places = np.nonzero(clusters != NONE)
        links[net.users[users], net.bss[users, clusters[users, places]]] = True
        if links.any() and links.tobytes() not in self._tried:
            self._tried.add(links.tobytes())
            q_mw = np.zeros(len(links))
            q_mw[net.users] = q
            self.design = self._improve(links, q_mw)


def _bounds(net: Uplink, best: _Incumbent, settings: Settings, work: float) -> Iterator[float]:
    """Bounds in nats, from more and more work."""
    users, bss = net.signal.shape
    effort = 1.0 if work == math.inf else work  # before it branches
    has_rows = len(net.power_rows) or len(net.link_row)
    is_pairs = bss == 1 and not (has_rows or net.proportional)
    if is_pairs:
        yield from _of_pairs(net, best, effort)
    root = Decomposition(net, *powers_of(net, best.problem, best.design), settings)
    cost = users * padded(bss)
    nodes = min(effort * min(60 * cost, _TREE_WORK / cost / users), MOST_NODES)
    for stage, share in enumerate((1 / 100, 1 / 6, 1)):
        root.tune(min(users + 2, 16), best.value)
        bound = _certified(root, best, share * nodes)
        yield bound
        if stage == 1:
            best.offer(*root.agreed()[:2])
    if work < math.inf:
        return
    if is_pairs:
        yield from _of_pairs(net, best, work)
        return
    if bound - root.estimate > 0.2 * (bound - best.value):
        bound = _certified(root, best, MOST_NODES)
    yield from _branched(root, best, bound)


def _certified(box: Decomposition, best: _Incumbent, nodes: float) -> float:
    tolerance = max(0.05 * abs(box.estimate - best.enough), 0.1 * (best.enough - best.value))
    return box.certify(max(int(nodes), 8), tolerance)


def _branched(root: Decomposition, best: _Incumbent, bound: float) -> Iterator[float]:
    """Split the box of the highest bound, while the users' copies of q are to blame for it."""
    order = itertools.count(1)
    boxes, closed = [(-bound, 0, root)], -math.inf
    while 0 < len(boxes) * root.nbytes < MOST_BYTES:
        bound, box = -boxes[0][0], heapq.heappop(boxes)[2]
        yield max(bound, closed)
        q, clusters, agreed = box.agreed()
        if agreed > best.value:
            best.offer(q, clusters)
        if box.estimate - agreed > 0.02 * (bound - best.value):
            halves = list(box.halves(best.value))
        elif (bound := min(bound, _certified(box, best, MOST_NODES))) <= best.enough:
            halves, closed = [], max(closed, bound)
        else:
            yield max(bound, closed, -boxes[0][0] if boxes else bound)
            return
        for half in halves:
            half.tune(2, best.value)
            lower = min(bound, _certified(half, best, 2000))
            if lower <= best.enough:
                closed = max(closed, lower)
            else:
                heapq.heappush(boxes, (-lower, next(order), half))
    yield max(closed, -boxes[0][0]) if boxes else closed


def _of_pairs(net: Uplink, best: _Incumbent, work: float) -> Iterator[float]:
    """Prove one ratio of the bound to the best value after another, each nearer to 1."""
    boxes, excess, cost = new_boxes(net), 1.0, padded(len(net.users)) ** 2
    left, at_once = work * _PAIR_WORK / cost, math.ceil(ROUND_WORK / cost)
    while excess and left > 0:
        excess = excess / 4 if excess > 8 * max(best.gap, SUM_ROUNDING) else 0.0
        boxes.best, boxes.depth, boxes.highest = max(boxes.best, best.value), 1, 0.0
        boxes.low[0], boxes.high[0], boxes.inherited[0] = 0.0, 1.0, math.inf
        while boxes.depth and left > 0:
            ratio = 1 + max(excess, 0.1 * best.gap, 100 * SUM_ROUNDING)
            left -= branch_on_powers(boxes.memory, ratio, best.enough, at_once)
            if boxes.best > best.value:
                q = boxes.best_q * net.most_q
                best.offer(q, np.where(q[:, None] > 0, 0, NONE))
            yield float(boxes.inherited[: boxes.depth].max(initial=max(boxes.highest, boxes.best)))
