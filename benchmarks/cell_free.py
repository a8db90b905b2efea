"""Proofs and gaps on cell-free networks, and the gap that `auto` leaves on crowded ones."""

import numpy as np

import sparsebeam as sb
from benchmarks.common import (
    Rows,
    cell_free_problems,
    cone_solve_s,
    random_problems,
    timed_solve,
    warm_up,
)


def _typical_cone_s(problems: list[sb.Problem], count: int) -> float:
    return float(np.median([cone_solve_s(problem) for problem in problems[:count]]))


def _auto(problems: list[sb.Problem], cone_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each is proved, its gap, and its time in cone solves."""
    solutions, times_s = zip(*(timed_solve(problem, "auto") for problem in problems), strict=True)
    proved = np.array([solution.status == "optimal" for solution in solutions])
    return proved, np.array([each.gap for each in solutions]), np.array(times_s) / cone_s


def measure(quick: bool) -> Rows:
    warm_up()
    sb.solve(cell_free_problems("64x2x24", 1, (0.1,))[0])
    for size, count, allowed in (("16x4x8", 200, 1), ("36x4x16", 50, 5)):
        problems = cell_free_problems(size, 4 if quick else count, (0.1, 0.01))
        cone_s = _typical_cone_s(problems, 10)
        runs = [timed_solve(each, "exact", time_limit=allowed * cone_s) for each in problems]
        cones = np.array([t / cone_s if each.status == "optimal" else np.inf for each, t in runs])
        yield (
            f"`exact`, cell-free {size}, {len(cones)} networks at weights 0.1 and 0.01",
            f"{np.mean(cones <= allowed):.0%} proved within {allowed}; "
            f"median {np.median(cones):.3f} (a cone solve takes {cone_s:.2g} s)",
        )
    for size, count in (("100x4x40", 20), ("400x1x40", 8))[: 0 if quick else None]:
        problems = cell_free_problems(size, count, (0.1,))
        proved, gaps, cones = _auto(problems, cone_s := _typical_cone_s(problems, 1))
        yield (
            f"`auto`, cell-free {size}, {count} networks at weight 0.1",
            f"{proved.mean():.0%} proved; gap {np.median(gaps):.1%} in the median and "
            f"{gaps.max():.1%} at most; time {np.median(cones):.2f} and {cones.max():.2f} "
            f"(a cone solve takes {cone_s:.2g} s)",
        )
    problems = [p for p in random_problems("7x4x16", 6 if quick else 75) if p.power_weight > 0.01]
    proved, gaps, cones = _auto(problems, _typical_cone_s(problems, 10))
    yield (
        f"`auto`, the paper's 7x4x16, {len(problems)} networks at weights 0.1 and 0.5",
        f"{proved.mean():.0%} proved; the rest have a median gap of "
        f"{np.median(gaps[~proved]):.1%}, after {np.median(cones[~proved]):.1f} cone solves "
        f"({cones.max():.1f} at most)",
    )
