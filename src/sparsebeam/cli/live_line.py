"""One line of progress on a terminal's standard error, which gives way to all other output."""

import math
import sys
import time

from sparsebeam._jit.compiling import is_compiling
from sparsebeam.cli import terminal
from sparsebeam.solvers.progress import Callback, Progress

_QUIET_S = 1.0


def live_line() -> Callback | None:
    """For `progress=`. It shows the last `Progress`, and keeps the time running between them."""
    started_s, latest = time.perf_counter(), Progress("")

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress
        terminal.show_live(lambda: _described(latest, time.perf_counter() - started_s))

    return update if sys.stderr is not None and sys.stderr.isatty() else None


def _described(progress: Progress, elapsed_s: float) -> str:
    """The stage comes last, where a narrow terminal cuts it off."""
    if elapsed_s < _QUIET_S:
        return ""
    parts = [f"{elapsed_s:.0f} s"]
    if progress.objective < math.inf:
        parts.append(f"best {progress.objective:.6g}")
    if progress.lower_bound > 0:
        parts.append(f"bound {progress.lower_bound:.6g}")
        if progress.objective < math.inf:
            parts.append(f"gap {progress.gap:.2%}")
    return "  ".join([*parts, "compiling" if is_compiling() else progress.stage])
