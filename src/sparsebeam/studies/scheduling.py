"""Turn the missing draws into batches of rows, in this process or on a Dask cluster."""

import math
import sys
import uuid
from collections.abc import Generator
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, KilledWorker, as_completed

from sparsebeam import _version
from sparsebeam.errors import InputError
from sparsebeam.studies.backlog import Backlog
from sparsebeam.studies.batch import Batch, Task
from sparsebeam.studies.study import Study

_PIECES_AFTER_A_CRASH = 16


def batches_here(study: Study, missing: list[range]) -> Generator[Batch, None, None]:
    backlog = Backlog(study, missing, slots=1)
    while backlog:
        task = backlog.next_task()
        batch = task.run()
        backlog.finish(task, batch)
        yield batch


def batches_on(client: Client, study: Study, missing: list[range]) -> Generator[Batch, None, None]:
    """Every missing draw comes out exactly once, whatever happens to the workers."""
    backlog = Backlog(study, missing, slots=1)
    running: dict[Any, Task] = {}
    finished = as_completed(loop=client.loop)
    suspects: list[Task] = []
    try:
        if not client.nthreads():
            print("sparsebeam: the scheduler has no worker yet; waiting.", file=sys.stderr)
        while backlog or running:
            backlog.slots = max(1, sum(client.nthreads().values()))
            # One task in hand and one in waiting for each thread: no idling, and bounded memory.
            while backlog and len(running) < 2 * backlog.slots:
                task = backlog.next_task()
                running[future := _submit(client, task)] = task
                finished.add(future)
            task = running.pop(future := next(finished))
            if batch := _outcome(future):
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
            yield _outcome(_submit(client, task)) or task.failed("the worker died on this draw")
    except (CancelledError, OSError) as error:
        raise InputError(
            "the Dask scheduler went away or cancelled the work: the rows so far are saved, "
            "so run the study again to resume"
        ) from error
    finally:
        for future in running:
            future.release()


def _submit(client: Client, task: Task) -> Any:
    if client.status != "running":
        raise CancelledError
    key = f"sparsebeam-{uuid.uuid4().hex}"
    return client.submit(task.run, key=key, priority=-task.draws.start)


def _outcome(future: Any) -> Batch | None:
    """None if the worker died."""
    try:
        return future.result()
    except KilledWorker:
        return None
    except (CancelledError, OSError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"a Dask worker cannot run the study ({type(error).__name__}: {cause:.200}): "
            f"install sparsebeam {_version.__version__} on the scheduler and on every worker"
        ) from error
    finally:
        future.release()
