"""Real schedulers and worker processes, all on loopback."""

import asyncio
import os
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from support import random_channels

import sparsebeam as sb
from sparsebeam._jit.watching import notice
from sparsebeam.studies.columns import method_seed
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running import batch, compile_notice, scheduling
from sparsebeam.studies.running.cluster import connected
from sparsebeam.studies.storage import store

CLUSTER_WITHOUT_THE_PACKAGE = """
import sys
sys.modules["sparsebeam"] = None
from distributed import LocalCluster
with LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


def assert_same_rows(first, second):
    frames = (pd.read_parquet(each).drop(columns="time_s") for each in (first, second))
    pd.testing.assert_frame_equal(*frames, check_exact=True)


def loopback_cluster(**keywords):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    http = {"dashboard_address": "127.0.0.1:0"}
    return LocalCluster(threads_per_worker=1, scheduler_kwargs=http, **options, **keywords)


def test_local_workers_are_private_and_give_the_rows_of_a_serial_run(study, run, monkeypatch):
    """One test, since each worker takes seconds to start."""
    serial = run(study, "serial")
    stack = np.array([random_channels(np.random.default_rng(n), 2, 2, 3) for n in range(9)])
    own = {"channels": stack, "methods": "link-removal", "problem": {"sinr_db": 3, "noise_dbm": 0}}
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 12)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    with connected(2, None) as client:
        assert list(client.run(os.getenv, "OPENBLAS_NUM_THREADS").values()) == ["1", "1"]
        pids = list(client.run(os.getpid).values())
        for pid in (os.getpid(), *pids):
            sockets = psutil.Process(pid).net_connections("inet")
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        assert_same_rows(run(own, "sent", scheduler=client).folder, run(own, "kept").folder)
        assert_same_rows(run(study, "whole", scheduler=client).folder, serial.folder)

        victim, write, written = psutil.Process(pids[0]), store.Store.write, []

        def write_and_kill(self, batch):
            write(self, batch)
            written.append(batch)
            if len(written) == 5:
                victim.kill()

        monkeypatch.setattr(store.Store, "write", write_and_kill)
        wounded = run(study, "wounded", scheduler=client.scheduler.address)
        assert len(written) > 10
        assert not victim.is_running()
        assert_same_rows(wounded.folder, serial.folder)
    assert os.environ["OPENBLAS_NUM_THREADS"] == "7"


@pytest.mark.slow
def test_a_draw_that_kills_its_worker_stops_nothing(study, run, monkeypatch):
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 4)
    fatal_seed = method_seed(0, 1, 0)

    class Crash(WorkerPlugin):
        def setup(self, worker):
            def solve(problem, method, seed):
                return os._exit(1) if seed == fatal_seed else sb.Solution("unknown", method)

            sb.solve, batch.warm_up = solve, lambda *_: None  # A restart then loads no kernel.

    study |= {"layouts": 2, "fadings": 1, "scenario": {"num_bs": 2, "num_users": 2}}
    with connected(1, None) as client:
        client.register_plugin(Crash())
        rows = run(study, scheduler=client).rows()
    assert rows["status"].tolist() == ["unknown"] * 4 + ["failed"] * 4
    assert set(rows["reason"][4:]) == {"the worker died on this draw"}


def test_a_crashed_task_is_split_and_only_its_fatal_draw_fails(study, run, monkeypatch):
    serial = run(study, "serial").rows().drop(columns="time_s")
    outcome, crashed = scheduling._outcome, []

    async def crash_on_draw_30(future):
        done = await outcome(future)
        if 30 in done.draws:
            crashed.append(len(done.draws))
            return None
        return done

    monkeypatch.setattr(scheduling, "_outcome", crash_on_draw_30)
    with (
        loopback_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        rows = run(study, scheduler=client).rows().drop(columns="time_s")
    assert crashed[0] > 1 and crashed[-2:] == [1, 1]
    hit = (rows["layout"] == 10) & (rows["fading"] == 0)
    assert set(rows[hit]["status"]) == {"failed"}
    pd.testing.assert_frame_equal(rows[~hit], serial[~hit], check_dtype=False)


def test_another_version_or_a_lost_scheduler_is_explained(study, monkeypatch):
    loaded = load_study(study)
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 4)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": 1}),
        loopback_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        stale = replace(batch.Task.of(loaded, range(1), 1.0), version="0.0.0")
        (running := scheduling._Running(client)).submit(stale)
        with pytest.raises(sb.InputError, match=r"not 0\.0\.0.*on every worker"):
            running.next_finished()
        batches = scheduling.batches_on(client, loaded, [range(72)])
        next(batches)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(sb.InputError, match="went away"):
            list(batches)


def test_an_address_where_no_scheduler_listens_is_explained(study, run):
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(sb.InputError, match="no Dask scheduler answers"):
            run(study, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.slow
def test_a_script_needs_no_main_guard_or_spec_and_may_have_a_running_loop(study, run, tmp_path):
    """Under pdb, and on a second %run in IPython, `__main__` has no `__spec__`."""
    serial = run(study, "serial")
    (tmp_path / "script.py").write_text(
        "import asyncio, sparsebeam.studies.running.cluster\n"
        "sparsebeam.studies.running.cluster.CPU_COUNT = 1\n"
        "print('started')\n"
        "del __spec__\n"
        f"async def cell(): sparsebeam.simulate({study}, 'out', progress=False)\n"
        "asyncio.run(cell())\n"
        "print(__file__.endswith('script.py') and '__spec__' not in globals())\n"
    )
    script = [sys.executable, "script.py"]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "started\nTrue\n", "")
    assert_same_rows(tmp_path / "out", serial.folder)


def test_workers_without_the_package_are_told_apart_from_bad_draws_and_live(study, run, tmp_path):
    command, pipe = [sys.executable, "-c", CLUSTER_WITHOUT_THE_PACKAGE], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as cluster,
        Client(cluster.stdout.readline().strip(), set_as_default=False) as client,
    ):
        workers = client.nthreads()
        with pytest.raises(sb.InputError, match=r"ModuleNotFound.*install sparsebeam .* worker"):
            run(study, scheduler=client)
        assert client.submit(abs, -2).result() == 2
        assert client.nthreads() == workers
    assert not list((tmp_path / "out").glob("*.parquet"))


@pytest.mark.slow
def test_a_local_worker_may_restart_slowly_and_one_that_cannot_ends_the_study(
    study, run, monkeypatch, capsys
):
    monkeypatch.setattr(scheduling, "_LOOK_EVERY_S", 0.02)
    # Every restart takes longer than this.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        connected(1, None) as client,
    ):
        (nanny,) = client.cluster.workers.values()
        running = scheduling._Running(client)
        psutil.Process(first := nanny.pid).kill()
        while running.count_threads():
            time.sleep(0.01)
        assert client.submit(os.getpid).result(timeout=60) != first
        assert capsys.readouterr().err.count("has no worker") == 1

        async def refuse(process):
            raise MemoryError

        monkeypatch.setattr(type(nanny.process), "start", refuse)
        psutil.Process(nanny.pid).kill()
        with pytest.raises(sb.InputError, match="could not restart"):
            run(study, scheduler=client)


def test_losing_the_last_worker_is_said_while_the_study_waits(study, run, monkeypatch):
    monkeypatch.setattr(scheduling, "_LOOK_EVERY_S", 0.02)
    serial, said, submit = run(study, "serial"), [], scheduling._Running.submit
    with (
        loopback_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def lose_workers_and_submit(running, task):
            if not said:
                cluster.scale(0)
                cluster.sync(cluster._correct_state)
            submit(running, task)

        def hear_and_help(text, file):
            said.append(text)
            cluster.scale(1)

        monkeypatch.setattr(scheduling._Running, "submit", lose_workers_and_submit)
        monkeypatch.setattr(scheduling, "print", hear_and_help, raising=False)
        assert_same_rows(run(study, scheduler=client).folder, serial.folder)
    assert said == ["sparsebeam: the scheduler has no worker; waiting for one."]


def test_a_result_that_is_slow_to_fetch_is_fetched_once(study, run, monkeypatch):
    monkeypatch.setattr(scheduling, "_LOOK_EVERY_S", 0.02)
    serial, looked = run(study, "serial"), threading.Semaphore(0)
    fetch, count_threads, interrupted = Client._gather_remote, scheduling._Running.count_threads, []

    def look(running):
        looked.release()
        return count_threads(running)

    async def fetch_after_two_looks(client, *arguments):
        interrupted.append(True)
        while looked.acquire(blocking=False):
            pass
        for _ in range(2):
            while not looked.acquire(blocking=False):
                await asyncio.sleep(0.005)
        interrupted[-1] = False
        return await fetch(client, *arguments)

    monkeypatch.setattr(scheduling._Running, "count_threads", look)
    monkeypatch.setattr(Client, "_gather_remote", fetch_after_two_looks)
    with (
        loopback_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert_same_rows(run(study, scheduler=client).folder, serial.folder)
    assert interrupted and not any(interrupted)


def test_an_adaptive_cluster_grows_while_much_work_is_left(study, monkeypatch):
    def pretend(task):
        time.sleep(0.02)
        return task.failed("pretended")

    monkeypatch.setattr(batch.Task, "run", pretend)
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 4)
    with (
        loopback_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # A task is a small part of the target, as with the usual 1 s and 5 s.
        cluster.adapt(minimum=1, maximum=3, interval="20ms", target_duration="1500ms")
        batches = scheduling.batches_on(client, load_study(study | {"layouts": 200}), [range(600)])
        assert any(len(client.nthreads()) == 3 for _ in batches)
        batches.close()


def test_a_compile_on_a_worker_is_announced_once_by_the_caller(study, monkeypatch):
    said, heard = [], threading.Event()

    def compiling(task):
        compile_notice.send_from_worker()
        notice.say("compiling")
        heard.wait(30)
        return task.failed("pretended")

    def hear(line, file):
        said.append((line, threading.current_thread()))
        heard.set()

    monkeypatch.setattr(batch.Task, "run", compiling)
    monkeypatch.setattr(compile_notice, "print", hear, raising=False)
    monkeypatch.setattr(scheduling, "_LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(notice, "say", notice.say)
    monkeypatch.setattr(notice, "given", False)
    with (
        loopback_cluster(n_workers=2, processes=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        list(scheduling.batches_on(client, load_study(study), [range(8)]))
    assert said == [("compiling", threading.current_thread())]
