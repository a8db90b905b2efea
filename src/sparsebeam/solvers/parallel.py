"""Run a fixed list of tasks on any number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

Task = Callable[[Any], Any]
RunAll = Callable[[Task, Sequence[Any]], list[Any]]


def _in_turn(task: Task, items: Sequence[Any]) -> list[Any]:
    return [task(item) for item in items]


def _shared(pool: ThreadPoolExecutor, others: int, task: Task, items: Sequence[Any]) -> list[Any]:
    """The caller works too, and each thread takes its next item itself: waking one is slow."""
    results, tickets = [None] * len(items), count()

    def work() -> None:
        while (place := next(tickets)) < len(items):
            results[place] = task(items[place])

    running = [pool.submit(work) for _ in range(min(others, len(items) - 1))]
    work()
    for each in running:
        each.result()
    return results


@contextmanager
def task_runner(threads: int) -> Iterator[RunAll]:
    """A `map` that waits. Tasks share nothing while they run, so the order cannot matter."""
    if threads == 1:
        yield _in_turn
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        yield partial(_shared, pool, threads - 1)
