"""A node of branch and bound, which is a set of topologies, and the state of one worker."""

from sparsebeam._jit.workspace import Workspace, array, opener, scalar

# A subset obeys a user's rules exactly when their sum over it reaches the number that are forced.
FORCED, BANNED = 1.0, -1e6
# A node's relaxation was solved tightly, or roughly, or before its sizes or its rules changed.
TIGHT, CURRENT, NEW_SIZES, NEW_RULES = range(4)


class Node(Workspace):
    bound = scalar(float)  # on the objective
    freshness = scalar(int)

    fewest = array(int, "users")  # fewest_k <= |S_k| <= most_k
    most = array(int, "users")
    rule = array(float, "bss", "users")  # FORCED, BANNED or 0 for each link
    forced = array(float, "users")  # how many links are
    available = array(int, "users")  # how many are not banned

    noise = array(float, "bss")  # 1 + nu, at which the following hold
    power = array(float, "users")  # below the fixed point of every topology in the set
    need = array(float, "levels", "users")  # [c, k] <= q_k if |S_k| = c; last row: larger ones

    # Guesses, which steer the search and prove nothing.
    choice = array(float, "levels", "users")  # the subset that reached `need`
    price = array(float, "users")
    solved_most = array(int, "users")  # `most` when `power` was computed
    next_noise = array(float, "bss")
    priced = scalar(int)  # `next_noise` comes from the exact search for prices


class Tree(Workspace):
    height = scalar(int)  # of the stack of open nodes
    roomy_height = scalar(int)  # below it, there is room to jump to the node of least bound
    nodes = scalar(int)  # relaxations solved
    next_jump = scalar(int)

    # Of the node in hand.
    link_price = scalar(float)
    term = array(float, "users")  # each user's part of the bound
    cheapest = array(int, "users")  # the size at which that is reached
    slack = scalar(float)  # between the bound and the objective to beat

    # [c, k]: the share of the slack that |S_k| <= c has closed, over recent trials.
    gains = array(float, "levels", "users")
    trials = array(float, "levels", "users")


open_node = opener(Node)
open_tree = opener(Tree)
