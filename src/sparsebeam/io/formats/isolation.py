"""Run the C parsers of SciPy and HDF5 in a second process.

On a damaged file they can crash, loop for ever or ask for all memory, and no `except` catches
that. One worker serves every call and is replaced when it dies. Only this package's own
requests and answers are pickled, never the content of a file.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from sparsebeam._processes import start_python
from sparsebeam.io.wording import damaged, library_errors

T = TypeVar("T")

STALL_S = 5.0
_SLOWEST_PER_S = 5e6  # Bytes of a file, or values.
_MEMORY_CAP_BYTES = 2 * 2**30

_lock = threading.Lock()
_worker: "subprocess.Popen[bytes] | None" = None
_worker_pid = 0  # On Windows, `_worker` may be only a launcher.
_patience_s = 0.0  # Set in the worker only.


def isolated(file_bytes: int, function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)` in the worker, where a larger file gets more time a step."""
    global _worker
    request = pickle.dumps((STALL_S + file_bytes / _SLOWEST_PER_S, function, arguments))
    with _lock:
        if _worker is None or _worker.poll() is not None:
            _stop()
            _worker = _start()
        if _worker is None:
            return function(*arguments)
        assert _worker.stdin and _worker.stdout
        try:
            with _memory_capped(_worker_pid):
                _worker.stdin.write(request)
                _worker.stdin.flush()
                succeeded, answer = pickle.load(_worker.stdout)
        except BaseException as error:
            _stop()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise damaged("its reader crashed or got stuck") from error
            raise
        if isinstance(answer, MemoryError):
            _stop()
    if succeeded:
        return answer
    raise answer


@contextmanager
def _memory_capped(pid: int) -> Iterator[None]:
    """Only Linux enforces a cap that a process sets itself, so it is watched from here as well."""
    import psutil  # Not at the top: the worker has no use for it.

    done, exceeded = threading.Event(), threading.Event()

    def watch() -> None:
        with suppress(psutil.Error):
            while not done.wait(0.02):
                used = (process := psutil.Process(pid)).memory_info()
                # Windows counts as private also what is paged out or not yet touched.
                if max(used.rss, getattr(used, "private", 0)) > _MEMORY_CAP_BYTES:
                    exceeded.set()
                    process.kill()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        if exceeded.is_set():
            raise MemoryError


@contextmanager
def watched(values: int = 0) -> Iterator[None]:
    """Around one step of a C parser that unpacks `values` numbers, never nested. It is timed."""
    _set_watchdog(_patience_s + values / _SLOWEST_PER_S)
    try:
        with library_errors():
            yield
    finally:
        _set_watchdog(0)


def _set_watchdog(seconds: float) -> None:
    if not _patience_s:
        return
    # Either one ends the process even while C code holds the interpreter's lock. Processor time
    # is the better measure: a slow disk or a busy machine is no sign of damage.
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(10 * seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _start() -> "subprocess.Popen[bytes] | None":
    global _worker_pid
    if (worker := start_python(_serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE)) is None:
        return None
    assert worker.stdout
    # Start-up hooks may print, so read up to the worker's own line.
    for line in worker.stdout:
        if line.endswith(b" is ready to read\n"):
            _worker_pid = int(line.split()[-5])
            return worker
    worker.communicate()
    return None


@atexit.register
def _stop() -> None:
    global _worker
    if _worker is not None:
        _worker.kill()
        with suppress(OSError), _worker:  # Closes the pipes and waits.
            pass
    _worker = None


def _forget() -> None:
    """A forked child must not talk through its parent's pipes."""
    global _lock, _worker
    with warnings.catch_warnings(action="ignore"):
        _lock, _worker = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def _serve() -> None:
    global _patience_s
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > _MEMORY_CAP_BYTES:
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_CAP_BYTES, hard))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    answers.write(b" %d is ready to read\n" % os.getpid())
    answers.flush()
    while True:  # Until the parent is gone, and EOFError ends the process.
        _patience_s, function, arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = True, function(*arguments)
        except Exception as error:
            answer = False, MemoryError() if isinstance(error, MemoryError) else error
        pickle.dump(answer, answers, protocol=5)
        answers.flush()
        del answer
