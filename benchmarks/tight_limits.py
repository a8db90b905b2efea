"""Tight limits on power and backhaul together, caps on clusters, the margin and `admit`."""

import time

import numpy as np

import sparsebeam as sb
from benchmarks.common import Rows, cell_free_problems, random_problems, timed_solve, warm_up
from sparsebeam.problem.network import strength_ranks


def planted(problem: sb.Problem, seed: int) -> tuple[sb.Problem, float] | None:
    """Limits that one design just meets, and its objective.

    That design is good at another weight, with a tenth of the links ruled out at random.
    """
    rng = np.random.default_rng(seed)
    allowed = rng.random((problem.num_users, problem.num_bs)) > 0.1
    other = problem.replace(power_weight=rng.choice([0.01, 0.1, 1]), allowed_links=allowed)
    if (design := sb.solve(other, "search", node_limit=0)).links is None:
        return None
    limits = {"bs_max_load": design.links.sum(axis=0)}
    if seed % 3 != 1:
        limits["max_power_dbm"] = design.power_dbm + rng.uniform(0, 0.3)
    if seed % 3 != 0:
        limits["bs_max_power_dbm"] = 10 * np.log10(design.bs_power_mw.max()) + rng.uniform(0, 0.3)
    return problem.replace(**limits), design.num_links + problem.power_weight * design.power_mw


def _seconds(action, *arguments) -> tuple[object, float]:
    started_s = time.perf_counter()
    return action(*arguments), time.perf_counter() - started_s


def measure(quick: bool) -> Rows:
    warm_up()
    count = 5 if quick else 200
    pairs = [planted(each, seed) for seed, each in enumerate(random_problems("7x4x16", 2 * count))]
    pairs = [pair for pair in pairs if pair][:count]
    solutions, times_s = zip(*(timed_solve(problem, "auto") for problem, _ in pairs), strict=True)
    assert all(each.status != "infeasible" for each in solutions)
    ratios = np.array([each.objective for each in solutions]) / [pair[1] for pair in pairs]
    found = ratios[np.isfinite(ratios)]
    yield (
        f"`auto` at 7x4x16, {len(pairs)} problems with power and backhaul limits that just fit",
        f"a design on {len(found)}; {np.mean(found) - 1:+.1%} from the planted one on average, "
        f"over 1% above it on {np.sum(found > 1.01)}; median {np.median(times_s):.2f} s",
    )

    for size in ("7x4x16", "19x4x48")[: 1 if quick else 2]:
        problem = random_problems(size, 1, (10, 10))[0]
        limits = {"bs_max_load": np.ceil(1.5 * problem.num_users / problem.num_bs)}
        problem = problem.replace(max_power_dbm=sb.min_power(problem).power_dbm + 10, **limits)
        margin_db, margin_s = _seconds(sb.max_sinr_margin, problem)
        admitted, admit_s = _seconds(sb.admit, problem.replace(sinr_db=10 + margin_db + 2))
        yield (
            f"The margin and `admit` at {size}, with backhaul for 1.5 links a user",
            f"{margin_db:.2f} dB in {margin_s:.1f} s; 2 dB above that, "
            f"{len(admitted.rejected_users)} left out in {admit_s:.1f} s",
        )

    for size in ("16x4x8", "100x4x40")[: 1 if quick else 2]:
        ratios, proofs = [], 0
        for problem in cell_free_problems(size, 6, (0.1,)):
            best = sb.min_power(problem.replace(max_links_per_user=3))
            ranks = strength_ranks(problem, np.ones_like(best.links))
            ratios.append(best.power_mw / sb.min_power(problem, ranks < 3).power_mw)
            proofs += best.status == "optimal"
        yield (
            f"Least power with 3 BSs a user at cell-free {size}, against the 3 strongest",
            f"{1 - np.mean(ratios):.1%} lower on average; {proofs} of 6 proved",
        )
