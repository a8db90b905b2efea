import contextlib
import sys
from types import SimpleNamespace

import psutil
import pytest

import sparsebeam as sb
from sparsebeam.studies.running import cluster
from sparsebeam.studies.running.cluster import affordable_workers

UNLIMITED = 2**63 - 1


@pytest.fixture
def mac(monkeypatch):
    """20 files are open. As on macOS, a ceiling holds that the hard limit does not show."""
    limits = SimpleNamespace(soft=256, hard=UNLIMITED, ceiling=10240)

    def setrlimit(_, pair):
        if pair[0] > min(limits.hard, limits.ceiling) or pair[1] != limits.hard:
            raise ValueError("current limit exceeds maximum limit")
        limits.soft = pair[0]

    resource = SimpleNamespace(RLIMIT_NOFILE=8, RLIM_INFINITY=UNLIMITED, setrlimit=setrlimit)
    resource.getrlimit = lambda _: (limits.soft, limits.hard)
    monkeypatch.setitem(sys.modules, "resource", resource)
    monkeypatch.setattr(psutil.Process, "num_fds", lambda _: 20, raising=False)
    return limits


def test_the_limit_is_raised_only_for_workers_that_need_it(mac, capsys):
    assert (affordable_workers(8), mac.soft) == (8, 256)
    assert affordable_workers(32) == 32
    assert mac.soft > 20 + 9 * 32
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("kind", "most"), [("hard", 256), ("hard", 400), ("ceiling", 400)])
def test_where_it_cannot_be_fewer_workers_start_and_it_says_so(
    mac, capsys, monkeypatch, kind, most
):
    setattr(mac, kind, most)
    monkeypatch.setattr(cluster, "_local_client", contextlib.nullcontext)
    with cluster.connected(64, None) as workers:
        assert most / 2 < 20 + 9 * workers < mac.soft <= most
    (line,) = capsys.readouterr().err.splitlines()
    assert f"using {workers} of 64 workers" in line and "ulimit -n" in line


def test_room_for_no_worker_is_an_error_with_a_way_on(mac):
    mac.soft = mac.hard = 40
    with pytest.raises(sb.InputError, match="or set workers to 0"):
        affordable_workers(2)


def test_windows_has_no_such_limit(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    assert affordable_workers(500) == 500
