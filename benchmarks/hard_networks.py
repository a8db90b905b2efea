"""Hard networks: at the edge of feasibility, with twins, low rank, and gains over 150 dB.

Every design is checked by the tests' own code. A proof is challenged twice: against the closed
form of the edge, where there is one, and against the other methods' designs.
"""

import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, Rows, warm_up
from sparsebeam.solvers.exact import proof

sys.path.insert(0, str(ROOT / "tests"))
from support import assert_valid_design, random_channels

_HEAD_STARTS = proof._TABULATED_HEAD_START, proof._SEARCHED_HEAD_START
WIDE_KINDS = ("many BSs", "many antennas")
KINDS = ("edge", "edge of a power limit", "twins", "low rank", "spread") * 2 + WIDE_KINDS


def _wide_channels(rng: np.random.Generator, kind: str, spread_db: float) -> np.ndarray:
    """13 to 40 BSs, or more antennas at a BS than users; at times with two near twins."""
    users = int(rng.integers(2, 7))
    if kind == "many BSs":
        bss, antennas = int(rng.integers(13, 41)), int(rng.integers(1, 3))
    else:
        bss, antennas = int(rng.integers(2, 6)), int(rng.integers(users + 1, 25))
    channels = random_channels(rng, bss, antennas, users, spread_db, rng.choice([0, 0.3]))
    if rng.random() < 0.3:
        channels[0] = channels[1] + 10 ** rng.uniform(-3, -1) * channels[0]
    return channels


def hard_problem(seed: int) -> tuple[sb.Problem, bool | None]:
    """The problem, and whether it is feasible where a closed form tells."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    bss, antennas = int(rng.integers(1, 5)), int(rng.integers(1, 4))
    dims, feasible, limits = bss * antennas, None, {}
    users = int(rng.integers(1, min(dims, 7) + 1))
    spread_db = 150 if kind == "spread" else rng.choice([20, 60, 150])
    offset_db = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -2)
    sinr_db = rng.uniform(-10, 30)
    if kind in ("edge", "low rank"):
        # Users in general position on r dimensions can be served exactly when K g / (1 + g) < r.
        rank = min(users, 5) if kind == "low rank" else min(dims, 5)
        bss, antennas = (bss, antennas) if kind == "low rank" or dims == rank else (rank, 1)
        users = rank + int(rng.integers(1, 4))
        paths = random_channels(rng, bss, antennas, rank, spread_db / 3)
        channels = np.tensordot(random_channels(rng, 1, rank, users, spread_db)[:, 0], paths, 1)
        sinr_db, feasible = 10 * math.log10(rank / (users - rank)) + offset_db, offset_db < 0
    else:
        channels = random_channels(rng, bss, antennas, users, spread_db, rng.choice([0, 0.3]))
    if kind == "twins":
        channels = np.concatenate([channels, channels[:1] * 2.0 ** rng.integers(-9, 9)])
        sinr_db, feasible = offset_db, None if offset_db < 0 else False
    if kind in WIDE_KINDS:
        channels, sinr_db = _wide_channels(rng, kind, spread_db), rng.uniform(-5, 15)
    full = sb.min_power(problem := sb.Problem(channels, sinr_db, 0))
    if kind == "edge of a power limit" and full.status == "optimal":
        limits, feasible = {"max_power_dbm": full.power_dbm - offset_db}, offset_db < 0
    weight = rng.choice([0, 0.01, 1, 100]) / full.power_mw
    return problem.replace(power_weight=weight, **limits), feasible


def _statuses(seeds: range) -> Counter:
    # In every other batch the priced tree starts at once; networks this small never get to it.
    at_once = seeds.start // len(seeds) % 2
    proof._TABULATED_HEAD_START, proof._SEARCHED_HEAD_START = (1, 1) if at_once else _HEAD_STARTS
    statuses: Counter = Counter()
    for seed in seeds:
        problem, feasible = hard_problem(seed)
        full, auto = sb.min_power(problem), sb.solve(problem, node_limit=300)
        rival = sb.solve(problem, "link-removal")
        try:
            designs = [each for each in (full, auto, rival) if each.beamformers is not None]
            for design in designs:
                assert_valid_design(problem, design)
                assert auto.lower_bound <= design.objective * (1 + 1e-7)
                assert full.status != "optimal" or full.power_mw <= design.power_mw * (1 + 2e-6)
            assert "infeasible" not in (full.status, auto.status) or not (designs or feasible)
            assert not (designs and feasible is False)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
        statuses[auto.status] += 1
    return statuses


def measure(quick: bool) -> Rows:
    warm_up()
    count = 2000 if quick else 100_000
    with ProcessPoolExecutor() as pool:
        batches = [range(first, first + 500) for first in range(0, count, 500)]
        statuses = sum(pool.map(_statuses, batches), Counter())
    names = ("optimal", "feasible", "infeasible", "unknown")
    yield (
        f"`auto` with 300 nodes on {count:,} hard networks",
        "no crash, hang, broken constraint or false proof; "
        + ", ".join(f"{statuses[name]:,} `{name}`" for name in names),
    )
