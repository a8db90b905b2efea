"""A Dask client: the caller's, one for an address, or one for new workers on loopback."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from threading import current_thread, main_thread
from typing import Any

import dask.config
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Status

from sparsebeam.errors import InputError

_LOOPBACK = "127.0.0.1"
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "RAYON")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
# A worker holds 9 open files in this process, as pipes and as both ends of its connections. The
# scheduler opens more while it fetches a result, or while the worker restarts.
_FILES_PER_WORKER = 12
_FILES_BESIDES = 40  # for the scheduler, the client, the results folder and imports
_CONFIG = {
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.worker.multiprocessing-method": "spawn",
    # Dask's self-monitoring takes time from the solvers, and nobody is there to watch it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Crashes are retried here, where a task can be split to find the draw at fault.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    # A worker that takes longer to restart is closed for good. There is no value for "never".
    "distributed.deploy.lost-worker-timeout": "3650d",
}


class OwnCluster(LocalCluster):
    """Started for a study: it never grows, and nobody else can give it a worker."""

    def is_dead(self) -> bool:
        """Whether every worker has failed to restart."""
        return all(each.status in (Status.closed, Status.failed) for each in self.workers.values())


@contextmanager
def connected(workers: int | None, scheduler: Any) -> Iterator[Client]:
    if isinstance(scheduler, Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("the Dask client is closed or asynchronous: pass an open, plain one")
        yield scheduler
    elif scheduler is not None:
        with _remote_client(scheduler) as client:
            yield client
    else:
        with _local_client(affordable_workers(workers or CPU_COUNT)) as client:
            yield client


def _remote_client(address: Any) -> Client:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler is {address!r}: give an address such as tcp://HOST:8786")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from error


def affordable_workers(wanted: int) -> int:
    """As many as fit once the limit on open files, 256 in a macOS terminal, is raised for them."""
    try:
        import resource
    except ImportError:  # Windows has no such limit on pipes and sockets.
        return wanted
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    taken = psutil.Process().num_fds() + _FILES_BESIDES
    remedy = f"raise the limit on open files (`ulimit -n`) to {taken + _FILES_PER_WORKER * wanted}"
    for workers in range(wanted, 0, -1):
        # macOS refuses values above a ceiling of its own, whatever the hard limit says.
        with suppress(ValueError, OSError):
            needed = taken + _FILES_PER_WORKER * workers
            if soft != resource.RLIM_INFINITY and needed > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
            break
    else:
        raise InputError(f"no worker can start: {remedy}, or set workers to 0")
    if workers < wanted:
        note = f"sparsebeam: using {workers} of {wanted} workers; for all, {remedy}."
        print(note, file=sys.stderr)
    return workers


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    with (
        # Workers inherit this process's variables, which win over Dask's settings.
        _overridden(os.environ, _ONE_THREAD, "PYTHONHASHSEED"),
        # A new process runs the caller's script again if it can find it. Workers need none of it.
        # Spawning reads `__spec__`, which pdb and a second %run in IPython leave out.
        _overridden(vars(sys.modules["__main__"]), {"__file__": None, "__spec__": None}),
        dask.config.set(_CONFIG),
        ExitStack() as opened,
    ):
        with _interrupt_deferred():
            cluster = OwnCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                protocol="tcp",
                host=_LOOPBACK,
                # Even without a dashboard the scheduler opens an HTTP port, 8787 unless told.
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            opened.enter_context(cluster)
            client = opened.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back, since a half-started cluster cannot close. Workers never get it."""
    handler = signal.getsignal(signal.SIGINT)
    if os.name != "posix" or current_thread() is not main_thread() or not callable(handler):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    pressed: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    # Threads and processes that start now inherit the mask.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


@contextmanager
def _overridden(values: Any, changes: dict[str, Any], *others: str) -> Iterator[None]:
    """Afterwards those entries of the mapping, and the `others`, are as they were."""
    before = {name: values[name] for name in (*changes, *others) if name in values}
    values.update(changes)
    try:
        yield
    finally:
        for name in (*changes, *others):
            values.pop(name, None)
        values.update(before)
