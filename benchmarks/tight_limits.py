"""Tight limits on power and backhaul together, caps on clusters, and questions built on them."""

import itertools
import time

import numpy as np

import sparsebeam as sb
from benchmarks.common import Rows, cell_free_problems, random_problems, warm_up
from sparsebeam._network import strength_ranks


def planted(problem: sb.Problem, seed: int) -> tuple[sb.Problem, float] | None:
    """Limits that one design just meets, and its objective.

    The design is a good one at a random weight, with a tenth of the links ruled out. It comes from
    a problem without budgets, so that tuning the search under budgets does not move it.
    """
    rng = np.random.default_rng(seed)
    allowed = rng.random((problem.num_users, problem.num_bs)) > 0.1
    other = problem.replace(power_weight=rng.choice([0.01, 0.1, 1]), allowed_links=allowed)
    if (design := sb.solve(other, "search", node_limit=0)).links is None:
        return None
    limits = {"bs_max_load": design.links.sum(axis=0)}
    kind = rng.choice(["total", "per BS", "both"])
    if kind != "per BS":
        limits["max_power_dbm"] = design.power_dbm + rng.uniform(0, 0.3)
    if kind != "total":
        limits["bs_max_power_dbm"] = 10 * np.log10(design.bs_power_mw.max()) + rng.uniform(0, 0.3)
    return problem.replace(**limits), design.num_links + problem.power_weight * design.power_mw


def planted_problems(count: int) -> list[tuple[sb.Problem, float]]:
    pairs = (planted(each, seed) for seed, each in enumerate(random_problems("7x4x16", 2 * count)))
    return list(itertools.islice(filter(None, pairs), count))


def _timed(action, *arguments):
    started_s = time.process_time()
    return action(*arguments), time.process_time() - started_s


def _planted_row(count: int) -> tuple[str, str]:
    pairs = planted_problems(count)
    # `auto` goes on from the same steps, so it has a design wherever `search` has.
    solutions = [sb.solve(problem, "search") for problem, _ in pairs]
    missed = [pair[0] for pair, each in zip(pairs, solutions, strict=True) if each.links is None]
    still_missed = sum(sb.solve(problem, "auto").links is None for problem in missed)
    ratios = np.array([each.objective for each in solutions]) / [pair[1] for pair in pairs]
    found = ratios[np.isfinite(ratios)]
    return (
        f"{len(pairs)} problems at 7x4x16 whose power and backhaul limits one design just meets",
        f"`search` finds a design on {len(found)} and `auto` on {len(pairs) - still_missed}; "
        f"`search` ends more than 1% above the planted one on {np.sum(found > 1.01)}",
    )


def _backhaul_row(size: str) -> tuple[str, str]:
    problem = random_problems(size, 1, (10, 10))[0]
    problem = problem.replace(
        max_power_dbm=sb.min_power(problem).power_dbm + 10,
        bs_max_load=np.ceil(1.5 * problem.num_users / problem.num_bs),
    )
    margin_db, margin_s = _timed(sb.max_sinr_margin, problem)
    admitted, admit_s = _timed(sb.admit, problem.replace(sinr_db=15))
    return (
        f"The margin at 10 dB and `admit` at 15 dB, at {size} with backhaul for 1.5 links a user",
        f"{margin_db:.2f} dB in {margin_s:.1f} s; "
        f"{len(admitted.rejected_users)} left out in {admit_s:.1f} s",
    )


def _cluster_row(size: str, count: int) -> tuple[str, str]:
    ratios = []
    for problem in cell_free_problems(size, count, (0.1,)):
        best = sb.solve(problem.replace(max_links_per_user=3, link_weight=0), "search")
        ranks = strength_ranks(problem, np.ones(problem.channels.shape[:2], dtype=bool))
        ratios.append(best.power_mw / sb.min_power(problem, ranks < 3).power_mw)
    return (
        f"`search` with 3 BSs a user at cell-free {size}, against the 3 strongest",
        f"{1 - np.mean(ratios):.1%} less power, on average over {count} networks",
    )


def measure(quick: bool) -> Rows:
    warm_up()
    yield _planted_row(3 if quick else 200)
    yield _cluster_row("16x4x8", 1 if quick else 6)
    if not quick:
        yield _cluster_row("100x4x40", 2)
        yield _backhaul_row("7x4x16")
        yield _backhaul_row("19x4x48")
