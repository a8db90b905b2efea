"""Turn the missing draws into batches of rows, in this process or on a Dask cluster."""

import asyncio
import bisect
import math
import pickle
import sys
import uuid
from collections.abc import Generator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from operator import methodcaller
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, KilledWorker
from distributed.protocol.pickle import dumps
from toolz import compose_left

from sparsebeam import _version
from sparsebeam._jit.watching import notice
from sparsebeam.errors import InputError
from sparsebeam.studies.columns import Batch
from sparsebeam.studies.definition.keys import is_estimated
from sparsebeam.studies.definition.study import Study
from sparsebeam.studies.running.batch import Task
from sparsebeam.studies.running.cluster import OwnCluster
from sparsebeam.studies.running.compile_notice import relay

_MOST_ROWS, _MOST_BYTES = 20_000, 4 * 2**20  # of a task
_TASK_S_RANGE = (1.0, 30.0)
_PIECES_AFTER_A_CRASH = 16
_LOOK_EVERY_S = 1.0
# An adaptive cluster grows only with the work that its scheduler can see.
_LEAST_SLOTS = 8
_TASKS_AHEAD, _TASKS_AHEAD_A_SLOT, _BYTES_AHEAD = 256, 8, 256 * 2**20
# Dask unpickles a task while it reads the message, and an error there closes the worker. So ours
# travel as bytes, opened by a function that names nothing of this package.
_OPEN_AND_RUN = compose_left(pickle.loads, methodcaller("run"))


def batches_here(study: Study, missing: list[range]) -> Generator[Batch, None, None]:
    backlog = _Backlog(study, missing)
    while backlog:
        task = backlog.next_task(slots=1)
        backlog.finish(task, batch := task.run())
        yield batch


def batches_on(client: Client, study: Study, missing: list[range]) -> Generator[Batch, None, None]:
    """Every missing draw comes out exactly once, whatever happens to the workers."""
    backlog = _Backlog(study, missing)
    running = _Running(client)
    may_grow, timed = not isinstance(client.cluster, OwnCluster), False
    suspects: list[Task] = []
    try:
        while backlog or running:
            slots = max(running.count_threads(), _LEAST_SLOTS if may_grow else 1)
            # Until one task is back, there is no time by which to cut many.
            while backlog and running.has_room(slots, ahead=may_grow and timed):
                running.submit(backlog.next_task(slots))
            task, batch = running.next_finished()
            if batch:
                timed = True
                backlog.finish(task, batch)
                yield batch
            elif len(task.draws) == 1:
                suspects.append(task)
            else:
                step = math.ceil(len(task.draws) / _PIECES_AFTER_A_CRASH)
                for start in range(0, len(task.draws), step):
                    backlog.put_back(task.draws[start : start + step])
        # A crash is blamed on a draw only if it happens again with nothing else running.
        for task in suspects:
            running.submit(task)
            yield running.next_finished()[1] or task.failed("the worker died on this draw")
    except (CancelledError, OSError) as error:
        raise InputError(
            "the Dask scheduler went away or cancelled the work: the rows so far are saved, "
            "so run the study again to resume"
        ) from error
    finally:
        running.release()


class _Backlog:
    """The draws still to do, cut into tasks of about equal time."""

    def __init__(self, study: Study, missing: list[range]) -> None:
        self._study, self._ranges = study, list(missing)
        rows = len(study.points) * len(study.labels)
        sent_bytes = sum(source.bytes_per_draw for source in study.sources)
        if study.keep:  # What comes back counts too.
            values = max(source.values_per_draw for source in study.sources)
            sent_bytes += rows * values * (16 if "beamformers" in study.keep else 8)
        if study.by_layout and not is_estimated(study.points[0].problem):
            sent_bytes *= study.fadings + study.hold_out
        elif study.by_layout and "beamformers" in study.keep:
            sent_bytes *= study.fadings
        self._most_draws = max(1, min(_MOST_ROWS // rows, _MOST_BYTES // max(sent_bytes, 1)))
        self._draws_done, self._time_s = 0, 0.0

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def next_task(self, slots: int) -> Task:
        """Tasks grow with the work done, to keep files few, and shrink again towards the end."""
        shortest_s, longest_s = _TASK_S_RANGE
        task_s = min(max(self._time_s / 100, shortest_s), longest_s)
        size = float(self._most_draws)
        if self._time_s:
            size = task_s * self._draws_done / self._time_s
        if slots > 1:
            share = sum(map(len, self._ranges)) / (2 * slots)
            size = min(size, max(share, size / 8) if self._time_s else share)
        count = min(math.ceil(size), self._most_draws)
        first = self._ranges.pop(0)
        self.put_back(first[count:])
        return Task.of(self._study, first[:count], 2 * task_s)

    def finish(self, task: Task, batch: Batch) -> None:
        self._draws_done += len(batch.draws)
        self._time_s += batch.elapsed_s
        self.put_back(task.draws[len(batch.draws) :])

    def put_back(self, draws: range) -> None:
        if draws:
            bisect.insort(self._ranges, draws, key=lambda each: each.start)


class _Running:
    """The tasks that the scheduler holds."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._loop: Any = client.loop
        self._tasks: dict[Any, tuple[Task, int]] = {}  # each with its size
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._bytes, self._had_workers = 0, True
        self._said_compiling = notice.given

    def __bool__(self) -> bool:
        return bool(self._tasks)

    def has_room(self, slots: int, ahead: bool) -> bool:
        """One task in hand and one in waiting keep a thread busy. Memory is bounded either way."""
        if ahead and self._bytes < _BYTES_AHEAD:
            return len(self._tasks) < max(_TASKS_AHEAD, _TASKS_AHEAD_A_SLOT * slots)
        return len(self._tasks) < 2 * slots

    def count_threads(self) -> int:
        """It says so each time that the last worker has gone."""
        self._check_connected()
        threads = sum(self._client.nthreads().values())
        if not threads and isinstance(own := self._client.cluster, OwnCluster) and own.is_dead():
            raise InputError(
                "every local worker died and could not restart: the rows so far are saved, "
                "so run the study again to resume, with fewer workers if memory is short"
            )
        if not threads and self._had_workers:
            print("sparsebeam: the scheduler has no worker; waiting for one.", file=sys.stderr)
        self._had_workers = bool(threads)
        return threads

    def submit(self, task: Task) -> None:
        self._check_connected()
        key, packed = f"sparsebeam-{uuid.uuid4().hex}", dumps(task)
        future = self._client.submit(_OPEN_AND_RUN, packed, key=key, priority=-task.draws.start)
        self._tasks[future] = task, len(packed)
        self._bytes += len(packed)
        future.add_done_callback(self._finished.put)

    def next_finished(self) -> tuple[Task, Batch | None]:
        while True:
            with suppress(Empty):
                future = self._finished.get(timeout=_LOOK_EVERY_S)
                break
            self.count_threads()
            keys = {each.key for each in self._tasks}
            self._said_compiling = self._said_compiling or relay(self._client, keys)
        task, size = self._tasks.pop(future)
        self._bytes -= size
        try:
            self._check_connected()
            # A timeout of Dask's own cancels the fetch, and later ones then join the cancelled one.
            fetch = asyncio.run_coroutine_threadsafe(_outcome(future), self._loop.asyncio_loop)
            # A result is lost with its worker, and then waits for another.
            while not wait([fetch], _LOOK_EVERY_S).done:
                self.count_threads()
            return task, fetch.result()
        finally:
            future.release()

    def release(self) -> None:
        for future in self._tasks:
            future.release()

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise CancelledError


async def _outcome(future: Any) -> Batch | None:
    """None if the worker died."""
    try:
        return await future
    except KilledWorker:
        return None
    except Exception as error:
        if future.status != "error":  # The connection failed, not the task.
            raise
        cause = " ".join(str(error).split())
        raise InputError(
            f"a Dask worker cannot run the study ({type(error).__name__}: {cause:.200}): "
            f"install sparsebeam {_version.__version__} on every worker"
        ) from error
