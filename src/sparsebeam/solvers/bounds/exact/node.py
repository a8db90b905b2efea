"""A node of branch and bound, which is a set of topologies, and the state of one worker."""

from sparsebeam._jit.workspace import Workspace, array, flag, opener, scalar

WINDOW_LINKS = 0.3  # a difference between terms, in links, below which it may not decide
WORTHWHILE_SHARE = 0.3  # of a user's q: a change that is worth a new solve, or a link with no price
# A node's relaxation was solved tightly, or roughly, or before its sizes or its rules changed.
TIGHT, CURRENT, NEW_SIZES, NEW_RULES = range(4)


class Node(Workspace):
    bound = scalar(float)  # on the objective
    relaxation = scalar(int)

    min_size = array(int, "users")  # l_k <= |S_k| <= h_k
    max_size = array(int, "users")
    rule = array(float, "bss", "users")  # FORCED, BANNED or FREE for each link
    bs_rule = array(float, "bss")  # the same for a BS being active
    bs_cost = scalar(float)  # the least that the active BSs cost
    num_forced = array(float, "users")
    num_allowed = array(int, "users")  # the links that are not banned
    most_free = array(int, "users")  # a search for more BSs than these has been cut off

    bs_weight = array(float, "bss")  # 1 + nu, at which the following hold
    q = array(float, "users")  # below the fixed point of every topology in the set
    draw_q = array(float, "own_draws", "users")  # the same on "each" draw; q is their mean
    # [c, k]: T_k(q, c), so at most q*_k if |S_k| = c. The last row is for all larger sizes.
    least_interference = array(float, "levels", "users")

    # Guesses, which steer the search and prove nothing.
    best_subset = array(float, "levels", "users")  # the one that reached T_k(q, c)
    user_price = array(float, "users")  # pi
    solved_max_size = array(int, "users")  # h when q was computed
    next_bs_weight = array(float, "bss")
    priced = flag()  # `next_bs_weight` comes from the exact search for prices


class Tree(Workspace):
    height = scalar(int)  # of the stack of open nodes
    roomy_height = scalar(int)  # below it, there is room to jump to the node of least bound
    nodes = scalar(int)  # relaxations solved
    node_work = scalar(float)  # the multiplications of a typical one
    counted_work = scalar(float)  # the part of `dual.work` that is in `nodes`
    next_jump = scalar(int)

    # Of the node in hand.
    link_price = array(float, "users")  # cost_weight a_k, plus what the multiplier of a cap adds
    term = array(float, "users")  # each user's part of the bound
    cheapest_size = array(int, "users")  # at which that is reached
    constant = scalar(float)  # the rest of the bound
    slack = scalar(float)  # between the bound and the objective to beat

    # Of its relaxation.
    each_draw = flag()  # so a relaxation is one draw's, and no design
    draw_node = array(int, 1, "node_words")  # the node as that draw sees it
    followed_size = array(int, "users")  # h_k if Newton follows the best cluster of that size
    cluster_key = array(int, "users")  # of the cluster that it follows
    confirming_depth = scalar(int)  # the rows of T that confirm q
    bounding_depth = scalar(int)  # and those that the bound needs too
    tabulated = scalar(int)  # the rows that are up to date

    # The split on sizes whose smaller half is in hand, and the slack before it.
    split_user = scalar(int)
    split_size = scalar(int)
    split_slack = scalar(float)

    # Pseudo-costs, [c, k]: the share of the slack that |S_k| <= c has closed in recent trials.
    is_tabulated = flag()  # With the table of all subsets they only mislead, and stay 0.
    closed_share = array(float, "levels", "users")
    trials = array(float, "levels", "users")


open_node = opener(Node)
open_tree = opener(Tree)
