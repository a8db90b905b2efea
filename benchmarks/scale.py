"""How the time and memory of `search` grow. Each size runs in a process; Linux only."""

import subprocess
import sys
from pathlib import Path

import sparsebeam as sb
from benchmarks.common import ROOT, Rows, cone_solve_s, random_problems, timed_solve

_SIZES = ("19x4x48", "100x4x40", "57x4x144", "190x4x480")


def measure(quick: bool) -> Rows:
    cone_s = cone_solve_s(random_problems("19x4x48", 1)[0])
    for size in _SIZES[: 2 if quick else None]:
        command = [sys.executable, "-m", "benchmarks.scale", size]
        output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
        time_s, peak_gb, links = map(float, output.stdout.split())
        yield (
            f"`search` at {size}, 10 dB, weight 0.1",
            f"{time_s / cone_s:.2f} cone solves at 19x4x48 ({time_s:.2f} s); {peak_gb:.2f} GB; "
            f"{links:.0f} links",
        )


if __name__ == "__main__":
    sb.solve(random_problems("7x4x16", 1)[0], "search")
    problem = random_problems(sys.argv[1], 1, (10, 10))[0].replace(power_weight=0.1)
    solution, elapsed_s = timed_solve(problem, "search")
    assert solution.beamformers is not None
    # Not getrusage, whose peak is inherited from the parent.
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(elapsed_s, peak_kb / 1e6, solution.num_links)
