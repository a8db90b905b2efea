"""A node of branch and bound: a set of topologies, and what is proved about all of them."""

from sparsebeam.kernels.workspace import Workspace, array, opener, scalar

# A subset obeys a user's rules exactly when their sum over it reaches the number that are forced.
FORCED, BANNED = 1.0, -1e6


class Node(Workspace):
    bound = scalar(float)  # on the objective
    stale = scalar(int)  # the set has shrunk since `power` was computed
    priced = scalar(int)  # `noise` was last set by the exact search for prices

    fewest = array(int, "users")  # fewest_k <= |S_k| <= most_k
    most = array(int, "users")
    refreshed_most = array(int, "users")
    rule = array(float, "bss", "users")  # FORCED, BANNED or 0 for each link
    forced = array(float, "users")  # how many links are
    available = array(int, "users")  # how many are not banned

    noise = array(float, "bss")  # 1 + nu
    power = array(float, "users")  # below the fixed point of every topology in the set
    price = array(float, "users")
    need = array(float, "levels", "users")  # [c, k] <= q_k if |S_k| = c; last row: larger ones
    choice = array(float, "levels", "users")  # the subset that reached it


open_node = opener(Node)
