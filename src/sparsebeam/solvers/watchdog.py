"""A thread that interrupts running kernels when their time is up. They hold no GIL."""

import math
import threading
from collections.abc import Callable
from typing import Protocol
from weakref import WeakKeyDictionary

from sparsebeam._jit.compiling import solving_clock_s

_POLL_S = 0.01


class Interruptible(Protocol):
    interrupted: bool


class Watchdog:
    """Serves one call. Without `interrupts` it starts no thread, and only times the stop."""

    def __init__(self, stop: threading.Event | None, interrupts: bool) -> None:
        self.interrupts = interrupts
        self._stop, self._stopped_s = stop, math.inf
        self._thread: threading.Thread | None = None
        if interrupts:
            self._watched = WeakKeyDictionary[Interruptible, Callable[[], bool]]()
            self._lock, self._closed = threading.Lock(), threading.Event()

    def stopped_s(self) -> float:
        """When `stop` was first seen set; it stays so even if the event is cleared."""
        if self._stopped_s == math.inf and self._stop is not None and self._stop.is_set():
            self._stopped_s = solving_clock_s()
        return self._stopped_s

    def watch(self, work: Interruptible, is_due: Callable[[], bool]) -> None:
        """Set `work.interrupted` once `is_due()`. No kernel may be running on `work` now."""
        with self._lock:
            self._watched[work], work.interrupted = is_due, is_due()
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="sparsebeam", daemon=True)
                self._thread.start()

    def close(self) -> None:
        """End the thread, and leave no workspace interrupted."""
        if self._thread is not None:
            self._closed.set()
            self._thread.join()
            for work in self._watched:
                work.interrupted = False
            self._watched.clear()

    def _run(self) -> None:
        while not self._closed.wait(_POLL_S):
            self._interrupt_those_due()

    def _interrupt_those_due(self) -> None:
        with self._lock:
            for work, is_due in self._watched.items():
                if is_due():
                    work.interrupted = True
