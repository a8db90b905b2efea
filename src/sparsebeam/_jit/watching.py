"""The notice on a first run, and the time spent compiling. Kernels work without either."""

import math
import sys
import time
from contextlib import suppress
from typing import Any

from sparsebeam._jit.cache import outlook
from sparsebeam._jit.side_by_side import compiling_cores

_FORGOTTEN_AFTER_S = 60.0  # A later cell of a notebook gets a notice of its own.


class _Notice:
    def __init__(self) -> None:
        self.given, self._last_s = False, math.inf
        self.say = lambda line: print(line, file=sys.stderr)

    def give(self, module: str, cached: bool) -> None:
        """A kernel of that module is about to be compiled."""
        before_s, self._last_s = self._last_s, time.perf_counter()
        if not self.given or self._last_s - before_s > _FORGOTTEN_AFTER_S:
            self.given, later = True, outlook(module, cached)
            wait = f"roughly {10 if compiling_cores() > 1 else 15} s for each signal model"
            self.say(f"sparsebeam: compiling kernels for this machine, {wait}; {later}.")


class _Timer:
    depth = 0
    # The total so far, and when the running compile began: one value, as other threads read it.
    state: tuple[float, float | None] = 0.0, None

    def on_start(self, started: Any) -> None:
        self.depth += 1
        if self.state[1] is None:
            self.state = self.state[0], time.perf_counter()

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        total_s, started_s = self.state
        if not self.depth and started_s is not None:
            self.state = total_s + time.perf_counter() - started_s, None

    def other_time_s(self) -> float:
        """It stands still during a compile, also as another thread sees it."""
        now_s = time.perf_counter()
        total_s, started_s = self.state
        return (now_s if started_s is None else started_s) - total_s


notice, timer = _Notice(), _Timer()

with suppress(ImportError, AttributeError, TypeError, ValueError):
    from numba.core.event import Listener, register

    class _Forwarder(Listener):
        on_start, on_end = timer.on_start, timer.on_end

    register("numba:compiler_lock", _Forwarder())
