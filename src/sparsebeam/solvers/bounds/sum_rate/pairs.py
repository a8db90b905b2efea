"""The weighted sum rate of interfering pairs, by depth-first branching on boxes of powers.

Here q is a share of each user's limit, and the sum is that of w_k ln(1 + q_k c_k / I_k), with
I = 1 + F q.
"""

import math

import numpy as np

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated, total
from sparsebeam._jit.workspace import Memory, Workspace, array, opener, padded, scalar, size
from sparsebeam.solvers.bounds.sum_rate.uplink import Uplink
from sparsebeam.solvers.dual.state import SUM_ROUNDING
from sparsebeam.solvers.fixed_links.rates.keeping import hear


class Boxes(Workspace):
    users = size()
    lanes = size()  # whole blocks; those that fill up need noise too, as it is divided by
    most_depth = size()
    noise = array(float, "lanes")
    weight = array(float, "users")
    signal = array(float, "users")  # c
    leak = array(float, "users", "users")  # F, by sender

    depth = scalar(int)  # the number of open boxes
    low = array(float, "most_depth", "users")
    high = array(float, "most_depth", "users")
    inherited = array(float, "most_depth")  # a bound on each
    highest = scalar(float)  # a bound on all that was cut off
    best = scalar(float)
    best_q = array(float, "users")

    least_heard = array(float, "users")  # I at the box's low corner
    heard = array(float, "users")
    price = array(float, "users")
    q = array(float, "users")
    surplus = array(float, "users")
    order = array(int, "users")


open_boxes = opener(Boxes)


def new_boxes(net: Uplink) -> Boxes:
    users = len(net.users)
    boxes = Boxes(users=users, lanes=padded(users), most_depth=64 * users)
    boxes.noise[:] = 1.0
    boxes.weight[:], boxes.signal[:] = net.weights, net.signal[:, 0] * net.most_q
    boxes.leak[:], boxes.order[:] = (net.leak[:, 0] * net.most_q).T, np.arange(users)
    return boxes


@subroutine
def _bound_box(boxes: Boxes, d: int) -> float:
    """Lemma 10: the sum of the maxima of w ln(1 + q c / I(low)) - price (q - low), found at `q`."""
    for m in range(boxes.users):
        boxes.q[m] = boxes.low[d, m]
    hear(boxes.noise, boxes.leak, boxes.q, boxes.heard, boxes.users, boxes.users)
    for j in range(0, boxes.users, WIDTH):
        boxes.least_heard[block(j)] = boxes.heard[block(j)]
    bound = 0.0
    for place in range(boxes.users):
        m, lost = boxes.order[place], repeated(0.0)
        low, high = boxes.low[d, m], boxes.high[d, m]
        for j in range(0, boxes.users, WIDTH):
            k = block(j)
            signal, before = boxes.low[d, k] * boxes.signal[k], boxes.heard[k]
            boxes.heard[k] = after = before + (high - low) * boxes.leak[m, k]
            # A rate falls by ln(1 + z) >= z / (1 + z / 2); this is that over the width.
            spread = before * (after + signal) + 0.5 * signal * (after - before)
            lost += boxes.weight[k] * signal * boxes.leak[m, k] / spread
        price, gain = total(lost), boxes.signal[m] / boxes.least_heard[m]
        q = max(min(boxes.weight[m] / price - 1 / gain, high), low)
        rate = boxes.weight[m] * math.log1p(q * gain) if q else 0.0
        boxes.q[m], boxes.price[m] = q, price
        bound += rate * (1 + SUM_ROUNDING) - price * (q - low)
    return bound


@subroutine
def _try_point(boxes: Boxes) -> None:
    """The sum rate at `q`, which may be the best."""
    hear(boxes.noise, boxes.leak, boxes.q, boxes.heard, boxes.users, boxes.users)
    value = 0.0
    for k in range(boxes.users):
        if boxes.q[k]:
            value += boxes.weight[k] * math.log1p(boxes.q[k] * boxes.signal[k] / boxes.heard[k])
    if value > boxes.best:
        boxes.best = value
        for k in range(boxes.users):
            boxes.best_q[k] = boxes.q[k]


@subroutine
def _narrow(boxes: Boxes, d: int, slack: float) -> int:
    """Cut off where a term's tangent has lost `slack`. Returns the user whose range to split."""
    chosen, most = 0, -1.0
    for m in range(boxes.users):
        gain, low, high = boxes.signal[m] / boxes.least_heard[m], boxes.low[d, m], boxes.high[d, m]
        rise = boxes.weight[m] * gain / (1 + boxes.q[m] * gain) - boxes.price[m]
        if rise > 0:
            boxes.low[d, m] = low = max(low, boxes.q[m] - slack / rise)
        elif rise < 0:
            boxes.high[d, m] = high = min(high, boxes.q[m] - slack / rise)
        own = boxes.weight[m] * math.log((1 + high * gain) / (1 + low * gain))
        boxes.surplus[m] = own / ((high - low) * boxes.price[m] + own + 1e-300)
        score = own + 0.5 * (high - low) * boxes.price[m] * (boxes.q[m] > low)
        if score > most:
            chosen, most = m, score
    for place in range(1, boxes.users):  # Those that send are charged first, which costs them most.
        m, before = boxes.order[place], place
        while before and boxes.surplus[boxes.order[before - 1]] < boxes.surplus[m]:
            boxes.order[before], before = boxes.order[before - 1], before - 1
        boxes.order[before] = m
    return chosen


@kernel
def branch_on_powers(memory: Memory, ratio: float, enough: float, most_boxes: int) -> int:
    """Split boxes, or close them at `enough` or `ratio` times the best. Returns how many."""
    boxes, count = open_boxes(memory), 0
    while boxes.depth and count < most_boxes:
        d, count = boxes.depth - 1, count + 1
        bound = _bound_box(boxes, d)
        if bound > boxes.best:
            _try_point(boxes)
        bar = max(ratio * boxes.best, enough) * (1 - 2 * SUM_ROUNDING)
        if bound <= bar or boxes.depth == boxes.most_depth:
            boxes.highest, boxes.depth = max(boxes.highest, bound) if bound >= 0 else math.inf, d
            continue
        m = _narrow(boxes, d, bound - bar)
        boxes.highest = max(boxes.highest, bar * (1 + SUM_ROUNDING))
        for j in range(0, boxes.users, WIDTH):
            boxes.low[d + 1, block(j)] = boxes.low[d, block(j)]
            boxes.high[d + 1, block(j)] = boxes.high[d, block(j)]
        noise = boxes.least_heard[m] / boxes.signal[m]
        low, high = boxes.low[d, m], boxes.high[d, m]
        share = 1 / (1 + math.sqrt((high + noise) / (low + noise)))  # where the rate is halfway
        boxes.high[d, m] = boxes.low[d + 1, m] = low + share * (high - low)
        boxes.inherited[d] = boxes.inherited[d + 1] = min(boxes.inherited[d], bound)
        boxes.depth += 1
    return count
