"""The notice on a first run, and the time spent compiling. Kernels work without either."""

import sys
import time
from contextlib import suppress
from typing import Any


class _Notice:
    def __init__(self) -> None:
        self.is_cached: dict[Any, bool] = {}  # of each kernel
        self.given = False

    def on_start(self, started: Any) -> None:
        with suppress(AttributeError, LookupError, TypeError):
            cached = self.is_cached[started.data["dispatcher"]]
            if not self.given:
                self.given = True
                later = "later runs reuse them" if cached else "set NUMBA_CACHE_DIR to keep them"
                print(f"sparsebeam: compiling kernels for this machine; {later}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


class _Timer:
    depth, started_s, total_s = 0, 0.0, 0.0

    def on_start(self, started: Any) -> None:
        self.started_s = self.started_s if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        self.total_s += 0.0 if self.depth else time.monotonic() - self.started_s


def _listen(kind: str, watcher: _Notice | _Timer) -> None:
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core.event import Listener, register

        class Forwarder(Listener):
            on_start, on_end = watcher.on_start, watcher.on_end

        register(kind, Forwarder())


notice, timer = _Notice(), _Timer()
_listen("numba:compile", notice)
_listen("numba:compiler_lock", timer)
