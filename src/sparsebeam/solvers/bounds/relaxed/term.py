"""One user's relaxed term, as the kernel holds it.

Its variables are t = (y, z): the user's copies of the y_m, in units of the root's, and the degree
z_n to which it uses BS n. All lie in [0, 1]. With Y(t) the y_k that they allow, the term is

    price . t  +  power_price / Y(t)  -  Lambda_k Y(t).

Channels are scaled so that at the root every q_m is 1, and whitened so that every D_n is I there.
"""

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import (
    Workspace,
    array,
    attached,
    flag,
    opener,
    scalar,
    shared_flag,
    size,
)

STEERING_DRAWS = 4  # enough for what only steers, such as a curvature or a price


class Term(Workspace):
    users = size()
    bss = size()
    antennas = size()
    draws = scalar(int)  # those in use; only all of them give a bound
    most_active = size()  # BSs with z_n > 0
    work = scalar(float)  # as `Dual.work`
    interrupted = shared_flag()

    # The problem. A view is the network on one draw, or as one stream meets it.
    num_views = size()
    by_stream = flag()
    channel = attached(complex)  # [(bs, view, antenna), user]: G
    amplitude = attached(float)  # [(view, user), bs]: at least |g_mn|
    gram = attached(complex)  # [(bs, user), user]: G_n^H G_n
    has_gram = flag()
    error = attached(complex)  # [(stream, bs, antenna, antenna), user]: E_mn
    error_size = attached(float)  # [(stream, bs), user]: at least its norm
    root_error = attached(float)  # [stream, (bs, antenna)]: sum_m E_mn, which is diagonal
    noise = attached(float)  # [stream, (bs, antenna)]: Lambda_n, likewise
    has_error = flag()
    sinr_target = array(float, "users")
    least_y = array(float, "users")  # a copy goes no lower; the bound does not rest on it

    # The prices.
    price = array(float, "users", "variables")  # lambda_km, then the cost of each link
    own_price = array(float, "users")  # Lambda_k
    power_price = array(float, "users")  # epsilon q_k

    # The point in hand.
    user = scalar(int)
    rule = array(float, "bss")
    point = array(float, "variables")  # t; the user's own entry is the y_k in its channel error
    active = array(int, "most_active")
    num_active = scalar(int)
    q = array(float, "users")  # 1 / y
    errors = array(complex, "most_order", "antennas")  # sum_m q_m E_mn, of the active BSs
    in_users_space = flag()
    lower = array(complex, "most_order", "antennas")  # D_n = L L^H, with 1 / L_aa on the diagonal
    own_y = scalar(float)  # Y(t)
    value = scalar(float)

    # By draw.
    v = array(complex, "all_draws", "users")  # of Lemma 4
    u = array(complex, "all_draws", "most_order")  # the receiver, where there are errors
    x = array(float, "all_draws")
    own_slope = array(float, "all_draws")  # of x, by the user's own y_k
    mix = array(float, "all_draws")  # a_d of Lemma 7

    # The cut, Y <= slope . t.
    slope = array(float, "variables")
    margin = scalar(float)  # by which it has been divided
    leakage = array(float, "users")
    gain_bound = array(float, "bss")  # the mean square of sum_m |g_mn| |v_m|
    heard = array(complex, "dims")  # G v, on the last draw
    spread = array(complex, "antennas", "antennas")  # the mean of u u^H at one BS

    # One draw's linear system, in either space.
    order = scalar(int)
    matrix = array(complex, "most_order", "most_order")  # upper triangle; then its factor U
    inverse_pivot = array(float, "most_order")
    right_side = array(complex, "most_order")
    halfway = array(complex, "most_order")
    solution = array(complex, "most_order")
    interferers = array(complex, "most_order", "users")  # G sqrt(q), or L^-1 G

    # Newton's step.
    moving = array(int, "most_moving")
    num_moving = scalar(int)
    response = array(complex, "most_order", "most_moving")
    curvature = array(float, "most_moving", "most_moving")
    moving_slope = array(float, "most_moving")
    draw_slope = array(float, "most_moving")
    sampled_slope = array(float, "most_moving")
    residual = array(float, "most_moving")
    step = array(float, "most_moving")
    start = array(float, "variables")

    # Scratch.
    by_user = array(float, "users")
    weight = array(float, "most_active")
    lanes = array(float, WIDTH)


open_term = opener(Term)


@subroutine
def view_of(term: Term, d: int) -> int:
    """The view that the user in hand has of draw d."""
    return term.user if term.by_stream else d


@subroutine
def first_antenna(term: Term, d: int, n: int) -> int:
    """BS n's first row of `channel`."""
    return (n * term.num_views + view_of(term, d)) * term.antennas


@subroutine
def error_row(term: Term, n: int, a: int) -> int:
    """The first row of `error` that belongs to antenna a of BS n."""
    return ((view_of(term, 0) * term.bss + n) * term.antennas + a) * term.antennas


@subroutine
def noise_at(term: Term, n: int, a: int) -> float:
    """Lambda_n, on antenna a."""
    return term.noise[view_of(term, 0), n * term.antennas + a]


@subroutine
def own_worth(term: Term) -> float:
    """tau, by which the term falls as Y rises."""
    return term.power_price[term.user] / term.own_y**2 + term.own_price[term.user]
