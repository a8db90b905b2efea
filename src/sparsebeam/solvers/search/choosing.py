"""Which moves to make: those of the highest predicted gain, net of the budgets, that are not tabu.

Where a move does not fit, other users' moves may make room for it, each for the one before. Such a
chain can also close on the place that its first move has left. At prices, it need not fit at all.
"""

import math

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory, Workspace, array, flag, opener, scalar, size
from sparsebeam.problem.network import Links
from sparsebeam.solvers.budgets import Budgets, count_links, in_the_way, open_budgets, row_of, take
from sparsebeam.solvers.dual.state import NONE
from sparsebeam.solvers.search.moves import ALL, Moves, open_moves

LONGEST_CHAIN = 3
TENURE = 6  # the most further turns for which a move stays tabu
_PRICE_STEP = 1.1  # Faster prices overshoot, and push users back and forth.
_ANY = -ALL  # the tabu lists have a column for each BS n at n + _ANY, and so for NONE and ALL


class Choice(Workspace):
    """The tabu lists, the way to choose, and the last choice."""

    users = size()
    priced = flag()  # a budget may be overdrawn
    longest = scalar(int)  # of a chain
    exchanges_along = flag()  # every exchange that gains is made too, and none that loses
    drops_alone = flag()  # a chain may begin with the loss of a link
    jitters = flag()  # the gain of a new size gets a random factor, of up to half a neper
    random = scalar(int)
    turn = scalar(int)
    work = scalar(float)

    no_adding_until = array(int, "users", "columns")  # a turn
    no_dropping_until = array(int, "users", "columns")

    # The last choice.
    made = array(int, "users")  # a move, or NONE
    in_chain = array(int, "users")
    rise = array(float, "users")
    leader = scalar(int)  # the user that began the last chain

    # Linked lists of moves: by user, those that may begin a chain and its exchanges; and by row,
    # those that give back some of it.
    first = array(int, "lists")
    top_gain = array(float, "lists")
    following = array(int, "entries")
    user = array(int, "entries")
    move = array(int, "entries")
    gain = array(float, "entries")
    num_entries = scalar(int)
    relief = scalar(float)  # the most by which the loss of a link can lower the charge

    # The search for a chain, by level.
    cursor = array(int, LONGEST_CHAIN)
    step = array(int, LONGEST_CHAIN)
    total = array(float, LONGEST_CHAIN)
    best_step = array(int, LONGEST_CHAIN)
    best_length = scalar(int)
    user_gain = array(float, "users")


open_choice = opener(Choice)


def new_choice(budgets: Budgets, moves: Moves) -> Choice:
    users, count = moves.gain.shape
    return Choice(
        users=users,
        columns=budgets.bss + _ANY,
        lists=2 * users + budgets.rows,
        entries=(1 + budgets.kinds) * users * count,
    )


@subroutine
def _uniform(choice: Choice) -> float:
    """In [0, 1), from a linear congruential generator."""
    choice.random = choice.random * 6364136223846793005 + 1442695040888963407
    return ((choice.random >> 33) & 0x3FFFFFFF) / 0x40000000


@subroutine
def _enter(choice: Choice, place: int, k: int, move: int, gain: float) -> None:
    """Put a move at the head of a list."""
    entry, choice.num_entries = choice.num_entries, choice.num_entries + 1
    choice.user[entry], choice.move[entry], choice.gain[entry] = k, move, gain
    choice.following[entry], choice.first[place] = choice.first[place], entry
    choice.top_gain[place] = max(choice.top_gain[place], gain)


@subroutine
def _list_moves(budgets: Budgets, moves: Moves, choice: Choice, k: int, least: float) -> None:
    """User k's moves that are not tabu, with their jitter."""
    users, turn = budgets.users, choice.turn
    fewer, more = 1.0, 1.0
    if choice.jitters:
        fewer = math.exp(_uniform(choice) - 0.5)
        more = math.exp(_uniform(choice) - 0.5)
    for move in range(moves.count[k]):
        dropped, added, gain = moves.dropped[k, move], moves.added[k, move], moves.gain[k, move]
        along = choice.exchanges_along and dropped != NONE and added != NONE
        if along and gain + choice.relief > least:
            _enter(choice, users + k, k, move, gain)
        tabu = max(
            choice.no_adding_until[k, added + _ANY], choice.no_dropping_until[k, dropped + _ANY]
        )
        if tabu > turn or gain == -math.inf or (along and choice.longest == 1):
            continue
        gain *= fewer if added == NONE else more if dropped == NONE else 1.0
        if (added != NONE or choice.drops_alone) and not (along and gain <= 0):
            _enter(choice, k, k, move, gain)
        for kind in range(budgets.kinds if choice.longest > 1 and dropped >= 0 else 0):
            row = row_of(budgets, kind, k, dropped)
            if added == NONE or row_of(budgets, kind, k, added) != row:
                _enter(choice, 2 * users + row, k, move, gain)


@subroutine
def _count_in(
    budgets: Budgets, moves: Moves, choice: Choice, links: Links, entry: int, step: int
) -> float:
    """Count a listed move in or, with a step of -1, out. Returns the rise of the charge."""
    k, move = choice.user[entry], choice.move[entry]
    dropped, added, rise = moves.dropped[k, move], moves.added[k, move], 0.0
    choice.made[k] = move if step > 0 else NONE
    if dropped >= 0:
        rise = take(budgets, k, dropped, -step)
    for n in range(budgets.bss if dropped == ALL else 0):
        rise += take(budgets, k, n, -step) if links[k, n] else 0.0
    return rise + (take(budgets, k, added, step) if added != NONE else 0.0)


@subroutine
def _blocked_row(budgets: Budgets, moves: Moves, choice: Choice, length: int) -> int:
    """A row that the chain in hand overdraws, or NONE."""
    for level in range(length):
        k = choice.user[choice.step[level]]
        added = moves.added[k, choice.made[k]]
        row = NONE if added == NONE else in_the_way(budgets, k, added)
        if row != NONE:
            return row
    return NONE


@subroutine
def _best_chain(
    budgets: Budgets, moves: Moves, choice: Choice, links: Links, place: int, best: float
) -> float:
    """The net gain of the best chain from this list, if that is above `best`. It goes depth first.

    A cycle that gains can begin where all its partial sums do, so no other is followed.
    """
    longest = choice.longest if place < budgets.users else 1
    level, choice.best_length = 0, 0
    choice.cursor[0], choice.total[0] = choice.first[place], 0.0
    while level > 0 or choice.cursor[0] != NONE:
        entry = choice.cursor[level]
        if entry == NONE:
            level -= 1
            _count_in(budgets, moves, choice, links, choice.step[level], -1)
            continue
        choice.cursor[level], choice.work = choice.following[entry], choice.work + 8.0
        k, total = choice.user[entry], choice.total[level] + choice.gain[entry]
        saved = budgets.cost_weight * budgets.link_cost[k] + choice.relief
        if total + saved <= best or choice.made[k] != NONE:
            continue
        total -= _count_in(budgets, moves, choice, links, entry, 1)
        choice.step[level], choice.work = entry, choice.work + 60.0
        row = _blocked_row(budgets, moves, choice, level + 1)
        if total > best and (row == NONE or choice.priced):
            best, choice.best_length = total, level + 1
            for each in range(level + 1):
                choice.best_step[each] = choice.step[each]
        exits = 2 * budgets.users + row
        if row != NONE and level + 1 < longest and total + choice.top_gain[exits] + saved > best:
            level += 1
            choice.cursor[level], choice.total[level] = choice.first[exits], total
        else:
            _count_in(budgets, moves, choice, links, entry, -1)
    return best if choice.best_length else -math.inf


@subroutine
def _make_chain(budgets: Budgets, moves: Moves, choice: Choice, links: Links, main: bool) -> None:
    """The one that `_best_chain` has found last."""
    for level in range(choice.best_length):
        entry = choice.best_step[level]
        k, move = choice.user[entry], choice.move[entry]
        _count_in(budgets, moves, choice, links, entry, 1)
        dropped, added = moves.dropped[k, move], moves.added[k, move]
        for n in range(budgets.bss):
            links[k, n] = n == added or (links[k, n] and dropped not in (n, ALL))
        choice.rise[k], choice.in_chain[k] = moves.rise[k, move], main


@kernel
def choose_moves(
    budgets_memory: Memory,
    moves_memory: Memory,
    choice_memory: Memory,
    links: Links,
    count: int,
    least: float,
    least_along: float,
) -> tuple[int, int, float, float]:
    """Make up to `count` chains that each gain over `least`, on `links`.

    Returns how many they are, how many exchanges were made along, the rise of the charge, and
    the work.
    """
    budgets, moves = open_budgets(budgets_memory), open_moves(moves_memory)
    choice, users = open_choice(choice_memory), budgets.users
    count_links(budgets, links)
    choice.work = 0.0
    choice.turn, choice.num_entries, choice.relief = choice.turn + 1, 0, 0.0
    for k in range(users if budgets.overdrawn else 0):
        for n in range(budgets.bss):
            if links[k, n]:
                choice.relief = max(choice.relief, -take(budgets, k, n, -1))
                take(budgets, k, n, 1)
    for place in range(2 * users + budgets.rows):
        choice.first[place], choice.top_gain[place] = NONE, -math.inf
    for k in range(users):
        choice.made[k], choice.in_chain[k], choice.rise[k] = NONE, False, 1.0
        _list_moves(budgets, moves, choice, k, least_along)
    charge, bar, chains, exchanges = budgets.charge, least, 0, 0
    for k in range(users):
        choice.user_gain[k] = _best_chain(budgets, moves, choice, links, k, bar)
        bar = max(bar, choice.user_gain[k]) if count == 1 else bar
    while chains < count:
        k = 0
        for other in range(users):
            k = other if choice.user_gain[other] > choice.user_gain[k] else k
        if choice.user_gain[k] == -math.inf:
            break
        choice.user_gain[k] = -math.inf
        # The chains that were made before may have taken its users, or its room.
        if _best_chain(budgets, moves, choice, links, k, least) > least:
            _make_chain(budgets, moves, choice, links, True)
            chains, choice.leader = chains + 1, k
    for k in range(users if choice.exchanges_along else 0):
        if _best_chain(budgets, moves, choice, links, users + k, least_along) > least_along:
            _make_chain(budgets, moves, choice, links, False)
            exchanges += 1
    count_links(budgets, links)
    return chains, exchanges, budgets.charge - charge, choice.work


@kernel
def shuffle_gains(moves_memory: Memory, choice_memory: Memory, scale: float) -> None:
    """Give one or two users' moves a random gain on this scale, and the others' a random loss.

    Mostly, such a user prefers to go off, if it may.
    """
    moves, choice = open_moves(moves_memory), open_choice(choice_memory)
    first, second = int(choice.users * _uniform(choice)), int(2 * choice.users * _uniform(choice))
    for k in range(choice.users):
        goes_off = _uniform(choice) < 0.8
        for move in range(moves.count[k]):
            gain = _uniform(choice) + (4.0 if k in (first, second) else -1.0)
            if moves.added[k, move] == NONE and moves.rise[k, move] == math.inf:
                gain += 1.0 if goes_off else -1.0
            if moves.gain[k, move] > -math.inf:
                moves.gain[k, move] = scale * gain


@kernel
def make_tabu(moves_memory: Memory, choice_memory: Memory, taken: bool, turns: int) -> None:
    """Bar the undoing of the last chains if they were taken, and else a second try."""
    moves, choice = open_moves(moves_memory), open_choice(choice_memory)
    until = choice.turn + turns + int(TENURE * _uniform(choice))
    for k in range(choice.users):
        if not (choice.in_chain[k] if taken else k == choice.leader):
            continue
        dropped, added = moves.dropped[k, choice.made[k]], moves.added[k, choice.made[k]]
        # NONE bars every move that only adds, or that only drops.
        if taken:
            if dropped != NONE or choice.exchanges_along:
                choice.no_adding_until[k, dropped + _ANY] = until
            if added != NONE or choice.exchanges_along or dropped == ALL:
                choice.no_dropping_until[k, added + _ANY] = until
        elif moves.dropped[k, 0] == NONE or not (added != NONE or choice.exchanges_along):
            choice.no_dropping_until[k, dropped + _ANY] = until
        else:
            choice.no_adding_until[k, added + _ANY] = until


@kernel
def move_prices(budgets_memory: Memory, links: Links) -> bool:
    """Make a row dearer while these links overdraw it. Returns whether any is.

    Only once all fit do they get cheaper, or the rows would take turns at being overdrawn.
    """
    budgets = open_budgets(budgets_memory)
    count_links(budgets, links)
    for row in range(budgets.rows):
        if not budgets.overdrawn:
            budgets.price[row] /= _PRICE_STEP
        elif budgets.used[row] > budgets.capacity[row]:
            budgets.price[row] = min(_PRICE_STEP * budgets.price[row], 1e200)
    return budgets.overdrawn
