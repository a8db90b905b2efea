"""The sum rate against weighted MMSE, against exhaustive search, and with local precoding."""

import itertools
import time

import numpy as np

import sparsebeam as sb
from benchmarks.common import SEED, Rows, cone_solve_s, reference_cases
from benchmarks.max_min import network
from sparsebeam.scenarios import PAPER_NOISE_DBM, Scenario

_PROFILES = {2: 40, 3: 12}  # steps of the grid of rate profiles, by the number of users
_ZOOMS = 5


def timed(problem: sb.Problem, method: str = "auto", **options: int) -> tuple[float, float]:
    """The sum rate, and the seconds."""
    started_s = time.perf_counter()
    utility = sb.max_sum_rate(problem, method=method, **options).utility
    return utility, time.perf_counter() - started_s


def fresh_problem(index: int) -> sb.Problem:
    """The paper's 7x4x16 at 10 dBm a BS, and cell-free 9x4x12 at 23, in turn."""
    if index % 2:
        return network("9x4x12", index, bs_max_power_dbm=23).replace(sinr_db=None)
    scenario = Scenario(num_bs=7, antennas=4, num_users=16, area_km2=7 / 4)
    channels = scenario.draw(SEED, index).channels
    return sb.Problem(channels, noise_dbm=PAPER_NOISE_DBM, bs_max_power_dbm=10)


def _against_wmmse(setting: str, problems: list[sb.Problem]) -> tuple[str, str]:
    ours, peer = (np.array([timed(p, method) for p in problems]) for method in ("auto", "wmmse"))
    gains = ours[:, 0] / peer[:, 0] - 1
    return (
        f"`auto` against `wmmse`, {len(problems)} networks, {setting}",
        f"{gains.mean():+.1%} on average, {gains.min():+.2%} at least; "
        f"{peer[:, 1].sum() / ours[:, 1].sum():.1f}x as fast ({1e3 * ours[:, 1].mean():.0f} ms "
        f"against {1e3 * peer[:, 1].mean():.0f})",
    )


def _most_along(problem: sb.Problem, links: np.ndarray, shares: np.ndarray, floor: float) -> float:
    """The highest sum of rates in these shares, by bisection on least power; at least `floor`."""
    served, capacity = shares > 0, problem.bs_max_rate[0]
    plain = sb.Problem(problem.channels[served], noise_dbm=0, bs_max_power_dbm=10)

    def carries(total: float) -> bool:
        posed = plain.replace(rate=total * shares[served])
        return sb.min_power(posed, links[served]).beamformers is not None

    low, high = floor, capacity / (shares @ links).max()
    if high <= low or not carries(low * (1 + 1e-4)):
        return floor
    while high > low * (1 + 1e-4):
        middle = min((low + high) / 2, 2 * low)
        low, high = (middle, high) if carries(middle) else (low, middle)
    return low


def exhaustive_sum_rate(problem: sb.Problem) -> float:
    """Every topology on a grid of rate profiles; then finer grids around each one's best."""
    users, steps = problem.num_users, _PROFILES[problem.num_users]
    clusters = list(itertools.product([False, True], repeat=problem.num_bs))[1:]
    grid = [
        each for each in itertools.product(range(steps + 1), repeat=users) if sum(each) == steps
    ]
    moves = [a - b for a, b in itertools.permutations(np.eye(users), 2)]
    best = 1e-3
    for links in map(np.array, itertools.product(clusters, repeat=users)):
        own, around = 0.93 * best, None
        for shares in np.array(grid) / steps:
            if (found := _most_along(problem, links, shares, own)) > own:
                own, around = found, shares
        for zoom in range(1, 1 + _ZOOMS * (around is not None)):
            for move in moves * 2:
                shares = around + move / steps / 2**zoom
                if shares.min() >= 0 and (found := _most_along(problem, links, shares, own)) > own:
                    own, around = found, shares
        best = max(best, own)
    return best


def small_problem(index: int) -> sb.Problem:
    """3 BSs for 2 users or 2 for 3, with a backhaul of 30% to 70% of the sum rate without one."""
    rng, users = np.random.default_rng([SEED, index]), 2 + index % 2
    shape = users, 5 - users, int(rng.integers(1, 3))
    gain = 10 ** rng.uniform(-1, 0.5, (*shape[:2], 1))
    channels = gain * (rng.normal(size=(*shape, 2)) @ [1, 1j])
    problem = sb.Problem(channels, noise_dbm=0, bs_max_power_dbm=10)
    return problem.replace(bs_max_rate=rng.uniform(0.3, 0.7) * timed(problem, "wmmse")[0])


def _against_exhaustive(count: int) -> tuple[str, str]:
    problems = [small_problem(index) for index in range(count)]
    ratios = np.array([timed(each)[0] / exhaustive_sum_rate(each) for each in problems]) - 1
    return (
        f"`auto` against exhaustive search, {count} networks of 2 or 3 users",
        f"{ratios.mean():+.2%} on average, {ratios.min():+.2%} at worst",
    )


def _local(count: int) -> Rows:
    powers = {"bs_max_power_dbm": 23}, {"direction": "uplink", "user_max_power_dbm": 20}
    networks = [network("100x4x40", layout, 0) for layout in range(count)]
    cone_s = cone_solve_s(networks[0].replace(rate=2))
    for limits in powers:
        problems = [each.replace(sinr_db=None, max_links_per_user=4, **limits) for each in networks]
        timed(problems[0], "search")
        ours = np.array([timed(each, "search") for each in problems])
        gains = ours[:, 0] / [timed(each, "strongest", size=4)[0] for each in problems] - 1
        yield (
            f"`search`, `l-mmse` at 100x4x40, {problems[0].direction}, 4 links a user, "
            f"{count} layouts",
            f"{gains.mean():+.1%} over the 4 strongest, {gains.min():+.1%} at least; "
            f"time {ours[:, 1].max() / cone_s:.3f} at most ({ours[:, 1].max():.2f} s)",
        )


def measure(quick: bool) -> Rows:
    rows = reference_cases("best_known_rate")
    ratios = np.array([timed(problem)[0] / row["sum_rate"] for row, problem in rows]) - 1
    peers = np.array([timed(problem, "wmmse")[0] / row["wmmse"] for row, problem in rows]) - 1
    yield (
        f"The {len(rows)} reference cases",
        f"`auto` {ratios.mean():+.1%} on the best known, {ratios.min():+.2%} at least; "
        f"`wmmse` {peers.mean():+.1%} on a separate one, {peers.min():+.2%} at least",
    )
    problems = [fresh_problem(index) for index in range(4 if quick else 40)]
    for capacity in (5, 10, 25):
        limited = [each.replace(bs_max_rate=capacity) for each in problems]
        yield _against_wmmse(f"`bs_max_rate={capacity}`", limited)
    yield _against_wmmse("no limit on the backhaul", problems)
    yield _against_exhaustive(2 if quick else 100)
    if not quick:
        yield from _local(5)
