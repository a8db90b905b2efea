"""One line of progress on a terminal's standard error, which gives way to all other output."""

import math
import sys
import time
from typing import TYPE_CHECKING

from sparsebeam._jit.compiling import is_compiling
from sparsebeam.cli import terminal
from sparsebeam.solvers.progress import Callback, Progress

if TYPE_CHECKING:
    from rich.text import Text

_QUIET_S = 1.0


class LiveLine:
    """Inside `with`, it shows the last `Progress`, and keeps the time running between them."""

    def __init__(self) -> None:
        self._progress, self._started_s = Progress(""), time.perf_counter()
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.callback: Callback | None = self._update if on_terminal else None  # for `progress=`

    def begin(self, stage: str) -> None:
        """Show a step that has no figures."""
        if self.callback:
            self.callback(Progress(stage))

    def __enter__(self) -> "LiveLine":
        return self

    def __exit__(self, *_: object) -> None:
        terminal.erase_live()

    def _update(self, progress: Progress) -> None:
        self._progress = progress
        terminal.show_live(self._text)

    def _text(self) -> "Text":
        from rich.text import Text

        elapsed_s = time.perf_counter() - self._started_s
        words = describe(self._progress, elapsed_s) if elapsed_s >= _QUIET_S else ""
        return Text(words, no_wrap=True, overflow="crop")


def describe(progress: Progress, elapsed_s: float) -> str:
    """The stage comes last, where a narrow terminal cuts it off."""
    parts = [f"{elapsed_s:.0f} s"]
    if progress.objective < math.inf:
        parts.append(f"best {progress.objective:.6g}")
    if progress.lower_bound > 0:
        parts.append(f"bound {progress.lower_bound:.6g}")
        if progress.objective < math.inf:
            parts.append(f"gap {progress.gap:.2%}")
    return "  ".join([*parts, "compiling" if is_compiling() else progress.stage])
