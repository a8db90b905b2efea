"""Many antennas in all or at a BS, and many binding limits on power, in cell-free networks."""

import subprocess
import sys

import numpy as np

import sparsebeam as sb
from benchmarks.common import ROOT, Rows, cell_free_problems, cone_solve_s, seconds, warm_up

_IN_ITS_OWN_PROCESS = "from benchmarks.antennas import report_largest; report_largest({!r})"


def cell_free(size: str) -> sb.Problem:
    return cell_free_problems(size, 1, (0.1,))[0]


def report_largest(size: str) -> None:
    import resource

    problem = cell_free(size)
    sb.solve(cell_free("16x2x4"), "search")
    assert sb.min_power(problem).status == "optimal"
    assert sb.solve(problem, "search").beamformers is not None
    least_power_s, search_s = seconds(sb.min_power, problem), seconds(sb.solve, problem, "search")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{least_power_s * 1e3:,.0f} ms and {search_s:.2f} s; {peak_gb:.2f} GB")


def measure(quick: bool) -> Rows:
    warm_up()
    count = 1 if quick else 9
    few_s, many_s = (
        np.median([seconds(sb.min_power, p) for p in cell_free_problems(size, count, (0.1,))])
        for size in ("19x4x20", "19x64x20")
    )
    yield (
        "`min_power` at cell-free 19x64x20, over 19x4x20",
        f"{many_s / few_s:.1f}x ({many_s * 1e6:,.0f} us against {few_s * 1e6:,.0f} us)",
    )

    size = "100x16x8" if quick else "1000x16x20"
    command = [sys.executable, "-c", _IN_ITS_OWN_PROCESS.format(size)]
    report = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
    yield f"`min_power` and `search` at cell-free {size}", report.stdout.strip()

    size = "16x2x6" if quick else "100x4x40"
    problem = cell_free(size)
    busiest_mw = sb.min_power(problem).bs_power_mw.max()
    for below_db in (1.5,) if quick else (1.5, 4.0, 6.0):
        limit_mw = busiest_mw * 10 ** (-below_db / 10)
        limited = problem.replace(bs_max_power_dbm=10 * np.log10(limit_mw))
        solution = sb.min_power(limited)
        outcome = solution.status
        if solution.bs_power_mw is not None:
            outcome = f"{(solution.bs_power_mw > 0.9999 * limit_mw).sum()} limits bind"
        ours_s, cone_s = seconds(sb.min_power, limited, budget_s=0.3), cone_solve_s(limited)
        yield (
            f"`min_power` at cell-free {size}, per-BS power {below_db:g} dB below the busiest BS",
            f"{cone_s / ours_s:,.0f}x as fast as its cone solve "
            f"({ours_s * 1e3:,.0f} ms against {cone_s:.1f} s); {outcome}",
        )
