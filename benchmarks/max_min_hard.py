"""Max-min SINR on hard networks, and on every signal model under random limits and budgets.

Every design is checked by the tests' own code. Each bound is challenged by the rules, and by
`solve` at targets just above it, which tries every topology where they are few.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, Rows, warm_up
from benchmarks.hard_networks import hard_problem
from sparsebeam.solvers.fixed_links.margin.shifts import shifted

sys.path.insert(0, str(ROOT / "tests"))
from support import MODELS, assert_valid_design, random_model_problem

_ABOVE_DB = 2e-5  # A design may miss its targets by a tenth of this.
_FEW_TOPOLOGIES = 500


def hard_max_min_problem(seed: int) -> sb.Problem:
    rng = np.random.default_rng([seed, 22])
    direction = "uplink" if rng.random() < 0.3 else "downlink"
    if seed % 4 == 3:
        problem = random_model_problem(seed, MODELS[seed // 4 % len(MODELS)], direction)
    else:
        problem = hard_problem(seed - seed // 4)[0]
        if direction != problem.direction:
            problem = problem.replace(direction=direction, bs_max_power_dbm=None)
    users, bss = problem.num_users, problem.num_bs
    # The weakest user has an SNR of -20 to 50 dB at this power.
    gain = problem.mean_gain.sum(axis=1)
    power_dbm = rng.uniform(-20, 50) - 10 * np.log10(gain[gain > 0].min(initial=1e30))
    own, senders = ("user", users) if direction == "uplink" else ("bs", bss)
    limits = {
        f"{own}_max_power_dbm": power_dbm + rng.uniform(-6, 0, senders) * rng.integers(2),
        "max_power_dbm": power_dbm + rng.uniform(0, 3),
    }
    limits.pop(rng.choice([*limits, "max_power_dbm", ""]), None)
    budgets = {
        "max_links_per_user": (0.7, int(rng.integers(1, 4))),
        "bs_max_load": (0.15, rng.integers(1, users + 1, bss) + 0.5),
        "max_links": (0.1, int(rng.integers(users, 2 * users + 1))),
        "max_active_bs": (0.1, int(rng.integers(1, bss + 1))),
    }
    limits |= {name: value for name, (share, value) in budgets.items() if rng.random() < share}
    return problem.replace(power_weight=1.0, **limits)


def challenge(seed: int) -> str:
    """The status, once the design and the bound have stood up. Every other one has no branching."""
    problem = hard_max_min_problem(seed)
    best = sb.max_min_sinr(problem, method="search" if seed // 48 % 2 else "auto")
    rule = sb.max_min_sinr(problem, method="strongest")
    for design in (best, rule):
        if design.margin_db is not None:
            assert_valid_design(shifted(problem, design.margin_db), design)
    if best.margin_db is None:
        assert rule.margin_db is None
        bound_db = -40 - problem.sinr_db.max() if best.status == "infeasible" else np.inf
    else:
        bound_db = best.margin_upper_bound_db
        assert best.margin_db <= bound_db
        if rule.margin_db is not None:
            assert rule.margin_db <= min(bound_db + _ABOVE_DB, best.margin_db + 1e-4)
            assert best.margin_db <= rule.margin_upper_bound_db + _ABOVE_DB
    if bound_db + problem.sinr_db.max() < 99:
        few = (2**problem.num_bs - 1) ** problem.num_users <= _FEW_TOPOLOGIES
        rival = sb.solve(shifted(problem, bound_db + _ABOVE_DB), "full-search" if few else "search")
        assert rival.beamformers is None
    return best.status


def _statuses(seeds: range) -> Counter:
    statuses: Counter = Counter()
    for seed in seeds:
        try:
            statuses[challenge(seed)] += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    return statuses


def measure(quick: bool) -> Rows:
    warm_up()
    count = 200 if quick else 10_000
    with ProcessPoolExecutor() as pool:
        batches = [range(first, first + 100) for first in range(0, count, 100)]
        statuses = sum(pool.map(_statuses, batches), Counter())
    names = ("optimal", "feasible", "infeasible", "unknown")
    yield (
        f"`max_min_sinr` on {count:,} hard networks, of every model and in both directions",
        "no crash, broken constraint, loss to a rule, or design above a bound; "
        + ", ".join(f"{statuses[name]:,} `{name}`" for name in names),
    )
