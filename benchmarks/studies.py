"""`sparsebeam simulate` with `auto` on the paper's model: scaling, overhead and memory.

Run as `python -m benchmarks.studies [--quick]` on two idle cores. Each figure is of the whole
command. Its fixed cost (imports, starting workers, the summary's figure) is the cost of one draw.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

# The paper's mean counts. Poisson counts add slow draws, which would hide the overhead.
_STUDY = """
[scenario]
num_bs = 4
num_users = 8
[problem]
sinr_db = 15
noise_dbm = -132.2
"""
_COMMAND = [sys.executable, "-c", "import sparsebeam.cli as cli; raise SystemExit(cli.main())"]


class Run(NamedTuple):
    wall_s: float
    cpu_s: float  # of the command, the scheduler and the workers
    solver_s: float  # inside `solve`
    peak_mb: float  # of all those processes together


def measure(quick: bool) -> list[tuple[str, str]]:
    layouts, fadings = (100, 20) if quick else (1000, 100)
    _run(1, 1, workers=1)  # compiles
    idle_one, idle_two = (_run(1, 1, workers) for workers in (1, 2))
    one, two = (_run(layouts, fadings, workers) for workers in (1, 2))
    tenth = _run(layouts, fadings // 10, workers=2)

    draws = layouts * fadings
    working_one_s, working_two_s = one.wall_s - idle_one.wall_s, two.wall_s - idle_two.wall_s
    return [
        (
            f"Study of {draws:,} draws, two workers over one",
            f"{one.wall_s / two.wall_s:.2f}x; {working_one_s / working_two_s:.2f}x without "
            f"the fixed {idle_two.wall_s:.1f} s",
        ),
        (
            "Study overhead over solver time, one worker, without the fixed cost",
            f"{working_one_s / one.solver_s - 1:.1%} by the clock, "
            f"{(one.cpu_s - idle_one.cpu_s) / one.solver_s - 1:.1%} in CPU time of all processes, "
            f"at {1e3 * one.solver_s / draws:.2f} ms a draw",
        ),
        (
            f"Study peak memory, {draws:,} over {draws // 10:,} draws",
            f"{two.peak_mb / tenth.peak_mb - 1:+.1%} ({two.peak_mb:.0f} MB in all)",
        ),
    ]


def _run(layouts: int, fadings: int, workers: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "out")
        study.write_text(f"layouts = {layouts}\nfadings = {fadings}{_STUDY}", encoding="utf-8")
        words = ["simulate", str(study), "--out", str(out), "--workers", str(workers), "--quiet"]
        started_s, cpu_before_s, peak = time.perf_counter(), _children_cpu_s(), 0
        process = psutil.Popen([*_COMMAND, *words], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.25)
        wall_s, cpu_s = time.perf_counter() - started_s, _children_cpu_s() - cpu_before_s
        rows = pd.read_parquet(out, columns=["status", "time_s"])
    if len(rows) != layouts * fadings or (rows["status"] == "failed").any():
        raise RuntimeError("the study lost or failed draws, so its time means nothing")
    return Run(wall_s, cpu_s, rows["time_s"].sum(), peak / 1e6)


def _children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


if __name__ == "__main__":
    for what, measured in measure(quick="--quick" in sys.argv):
        print(f"{what}: {measured}")
