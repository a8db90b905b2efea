"""The first Ctrl-C asks the solver for its best so far; the second quits."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from sparsebeam.cli import terminal

Result = TypeVar("Result")

# Launchers such as `timeout` pass on a signal that the process has just had from its group.
_REPEAT_S = 0.1


def stoppable(work: Callable[[threading.Event], Result]) -> Result:
    """Run `work(stop)`, setting `stop` on Ctrl-C.

    Python handles signals only in the main thread and between calls of native code, so the work
    gets another thread: Ctrl-C is then heard inside a long kernel, or while compiling.
    """
    stop = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None):
        return work(stop)
    presses_s: list[float] = []

    def on_interrupt(*_: object) -> None:
        presses_s.append(time.perf_counter())
        if len(presses_s) == 1:
            stop.set()
            terminal.tell("Stopping with the best so far. Ctrl-C again quits without it.")
        elif presses_s[-1] - presses_s[0] > _REPEAT_S:
            terminal.erase_live()
            os._exit(130)  # An orderly exit would wait for the solver's thread.

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        with futures.ThreadPoolExecutor(1) as pool:
            result = pool.submit(work, stop)
            while not result.done():
                futures.wait([result], timeout=0.05)  # An endless wait is deaf on Windows.
            return result.result()
    finally:
        signal.signal(signal.SIGINT, previous)
