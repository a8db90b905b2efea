"""The two kernels that meet the signal model: turning the beams, and scoring nearby clusters."""

import math

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import Memory, array, opener, scalar, shared_flag
from sparsebeam.solvers.clusters.scores import MOST_SCORED_DIMS, ClusterScores, score_sizes
from sparsebeam.solvers.dual.interface import prepare_scoring, score_lanes
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.table import open_dual

NONE = -1
_EXCHANGED, _SMALL_DIMS = 3, 16  # a small cluster's least useful BSs; one of a larger cluster


class Scores(ClusterScores):
    """Clusters that differ from a user's own by one BS less, one more, or both: its moves."""

    by_gain = array(int, "users", "bss")  # each user's usable BSs, the strongest first, then NONE
    step = scalar(int)  # of the walk
    interrupted = shared_flag()
    due = array(int, "users")  # the step at which a user is scored again
    digest = array(int, "users")  # of the cluster that was scored
    without = array(float, "bss")  # I_k without each listed BS

    count = array(int, "users")
    dropped = array(int, "users", "moves")
    added = array(int, "users", "moves")
    rise = array(float, "users", "moves")  # the factor on I_k, which changes slowly with q


open_scores = opener(Scores)


def new_scores(dual: Dual) -> Scores:
    moves = min(dual.bss, _most_dims(dual) // dual.antennas) + (1 + _EXCHANGED) * WIDTH
    return Scores(users=dual.users, moves=moves, **score_sizes(dual))


@subroutine
def _most_dims(dual: Dual) -> int:
    return max(MOST_SCORED_DIMS, 3 * dual.antennas)


@subroutine
def _note(scores: Scores, k: int, dropped: int, added: int, rise: float) -> None:
    move = scores.count[k]
    scores.dropped[k, move], scores.added[k, move], scores.rise[k, move] = dropped, added, rise
    scores.count[k] = move + 1


@subroutine
def _list_bss(dual: Dual, scores: Scores, k: int, dropped: int) -> tuple[int, int]:
    """List the antennas that stay, and the strongest BSs outside; return how many of each."""
    dims, outside = 0, 0
    for n in range(dual.bss):
        if dual.links[k, n] and n != dropped:
            for i in range(n * dual.antennas, (n + 1) * dual.antennas):
                scores.antenna[dims] = i
                dims += 1
    for rank in range(dual.bss):
        n = scores.by_gain[k, rank]
        if n == NONE or outside == WIDTH:
            break
        if not dual.links[k, n]:
            scores.candidates[outside] = n
            outside += 1
    return dims, outside


@subroutine
def _score_user(dual: Dual, scores: Scores, k: int) -> None:
    dims, outside = _list_bss(dual, scores, k, NONE)
    antennas, size = dual.antennas, dims // dual.antennas
    # Large clusters cost more to score, and their scores change more slowly.
    scores.count[k], scores.due[k] = 0, scores.step + 1 + (8 + dims + k % 4) // 5
    if dims > _most_dims(dual):
        return
    # The drops, eight a turn; then a turn for the additions, and one for each BS that is exchanged.
    drop_turns = (size + WIDTH - 1) // WIDTH
    exchanged = min(size, _EXCHANGED if dims <= _SMALL_DIMS else 1)
    for turn in range(drop_turns + (1 + exchanged if outside else 0)):
        adding, dropped = turn >= drop_turns, NONE
        if turn > drop_turns:
            least = 0
            for place in range(size):
                least = place if scores.without[place] < scores.without[least] else least
            dropped, scores.without[least] = scores.dropped[k, least], math.inf
            dims = _list_bss(dual, scores, k, dropped)[0]
        first = 0 if adding else turn * WIDTH
        count = outside if adding else min(WIDTH, size - first)
        if adding or size > 1:
            score_lanes(dual, scores, k, dims, dims + antennas * adding, first, count)
        for lane in range(count):
            rise = scores.lane_interference[lane] / dual.interference[k]
            if not rise > 0 or not (adding or size > 1):
                rise = math.inf
            if adding:
                _note(scores, k, dropped, scores.candidates[lane], rise)
            else:
                scores.without[first + lane] = min(rise, 1e300)
                _note(scores, k, scores.antenna[(first + lane) * antennas] // antennas, NONE, rise)


@subroutine
def digest_of(dual: Dual, k: int) -> int:
    digest = k + 1
    for n in range(dual.bss):
        if dual.links[k, n]:
            digest = (digest * 1000003 + n + 1) & 0xFFFFFFFF
    return digest


@kernel
def score_clusters(dual_memory: Memory, scores_memory: Memory) -> None:
    """After `turn_beams`: score the users whose cluster is new, or whose scores are old."""
    dual, scores = open_dual(dual_memory), open_scores(scores_memory)
    prepare_scoring(dual)
    for k in range(dual.users):
        digest = digest_of(dual, k)
        if not scores.interrupted and (digest != scores.digest[k] or scores.step >= scores.due[k]):
            scores.digest[k] = digest
            _score_user(dual, scores, k)
