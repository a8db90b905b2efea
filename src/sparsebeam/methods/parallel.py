"""Run a fixed list of tasks on any number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

RunAll = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def _in_turn(task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [task(item) for item in items]


@contextmanager
def task_runner(threads: int) -> Iterator[RunAll]:
    """A `map` that waits. Tasks share nothing while they run, so the order cannot matter."""
    if threads == 1:
        yield _in_turn
        return
    with ThreadPoolExecutor(threads) as pool:
        yield (
            lambda task, items: list(pool.map(task, items)) if items[1:] else _in_turn(task, items)
        )
