"""Algorithm 1 on the kernels against the paper's own route, by semidefinite programs."""

import statistics
import time
from functools import partial
from timeit import repeat

import sparsebeam as sb
from sparsebeam.scenarios import PAPER_NOISE_DBM, Scenario


def measure(quick: bool) -> list[tuple[str, str]]:
    """Rows of (what, measured). Both routes run with the same options and seed."""
    scenario = Scenario(num_bs=4, antennas=2, num_users=6)
    options = {"eta": 0.5} if quick else {}
    ratios, same_links = [], 0
    for layout in range(1 if quick else 5):
        problem = sb.Problem(scenario.draw(layout=layout).channels, 10, PAPER_NOISE_DBM)
        solve = partial(sb.solve, problem, "smoothed-l0", **options)
        solve(backend="conic", theta_min=2)  # one projection, so that imports are not timed
        compiled = solve()
        compiled_s = statistics.median(repeat(solve, number=1, repeat=25))
        started_s = time.perf_counter()
        literal = solve(backend="conic")
        ratios.append((time.perf_counter() - started_s) / compiled_s)
        same_links += bool((compiled.links == literal.links).all())
    speed = f"{statistics.median(ratios):,.0f}x as fast (least {min(ratios):,.0f}x)"
    return [
        ("`smoothed-l0` at 4x2x6, against its SDP route", speed),
        ("Networks on which both routes choose the same links", f"{same_links} of {len(ratios)}"),
    ]
