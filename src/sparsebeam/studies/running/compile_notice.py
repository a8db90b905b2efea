"""Say once in each study that kernels are being compiled, also when a worker compiles them."""

import sys
from collections.abc import Collection
from typing import Any

from sparsebeam._jit.watching import notice

_TOPIC = "sparsebeam-compiling"


def send_from_worker() -> None:
    """A worker's standard error may reach nobody, and otherwise each would print the line."""
    if _worker() is not None:
        notice.given, notice.say = False, _say


def relay(client: Any, task_keys: Collection[str]) -> bool:
    """Print what the first worker to compile for one of these tasks has sent, if any has."""
    for _, event in client.get_events(_TOPIC):
        if event["task"] in task_keys:
            notice.given = True
            print(event["line"], file=sys.stderr)
            return True
    return False


def _say(line: str) -> None:
    if worker := _worker():
        worker.log_event(_TOPIC, {"task": worker.get_current_task(), "line": line})
    else:  # Workers can be threads of the caller's process.
        print(line, file=sys.stderr)


def _worker() -> Any:
    """The Dask worker whose task this thread is running, or None."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None
