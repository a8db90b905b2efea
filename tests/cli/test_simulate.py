import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import sparsebeam as sb
from sparsebeam.cli import main
from sparsebeam.studies import results

STUDY = """\
layouts = 60
fadings = 4
methods = ["opportunistic"]
[scenario]
user_density_per_km2 = 4
[problem]
noise_dbm = -132.2
[sweep]
sinr_db = [0, 10]
"""
# The command with one draw a task, so that there is time to kill it.
IN_SMALL_TASKS = (
    "import sparsebeam.cli as cli, sparsebeam.studies.running.scheduling as tasks;"
    "tasks._MOST_ROWS = 1; raise SystemExit(cli.main())"
)


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    return ["simulate", "study.toml", "--out", "out"]


@pytest.mark.slow
def test_a_killed_command_resumes_with_no_row_lost_or_doubled(words, tmp_path, capsys):
    serial = sb.simulate("study.toml", "serial", workers=0, progress=False).rows()
    with psutil.Popen([sys.executable, "-c", IN_SMALL_TASKS, *words, "--workers", "2"]) as command:
        try:
            while len(list(tmp_path.glob("out/rows-*"))) < 8:
                assert command.poll() is None
                time.sleep(0.005)
            workers = command.children(recursive=True)
            command.suspend()
            assert main(words) == 2
            assert "another run is writing" in capsys.readouterr().err
        finally:
            command.kill()
    deadline = time.monotonic() + 30
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline, "a worker outlived the command"
        time.sleep(0.05)
    before = pd.read_parquet("out")
    assert 0 < len(before) < len(serial)

    assert main([*words, "--workers", "0"]) == 0
    after = pd.read_parquet("out")
    pd.testing.assert_frame_equal(after.drop(columns="time_s"), serial.drop(columns="time_s"))
    assert before["time_s"].isin(after["time_s"]).all()
    printed = capsys.readouterr()
    assert "resuming" in printed.err
    assert "sinr_db = 10: " in printed.out
    assert "mean of dBm" in printed.out
    assert pd.read_csv("out/_summary.csv")["draws"].tolist() == [240, 240]
    assert (tmp_path / "out" / "_summary.png").read_bytes().startswith(b"\x89PNG")


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_terminal_shows_the_time_left(words, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sparsebeam.studies.running.scheduling._MOST_ROWS", 200)
    sb.simulate("study.toml", "[red]out", workers=0)
    shown = capsys.readouterr().err
    assert "100 of 240 draws, 0:0" in shown
    assert " left" in shown
    assert "[red]out" in shown


def test_a_study_without_a_design_exits_with_1(words, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(STUDY.replace("km2 = 4", "km2 = 0"))
    assert main([*words, "--workers", "0", "--quiet"]) == 1
    printed = capsys.readouterr()
    assert "0 draws compared, 240 empty" in printed.out
    assert not printed.err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--workers", "-1"], "workers must be"),
        (["--workers", "2", "--scheduler", "x"], "give one"),
        (["--out", "study.toml"], "it is a file"),
    ],
)
def test_bad_input_is_one_line(words, capsys, more, message):
    assert main([*words, *more]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.filterwarnings("error:.*fits both ways")
@pytest.mark.parametrize(
    ("name", "table", "warns"), [("D.npz:D", "1, 1; 0, 1", True), ("D.csv", "1, 0; 1, 1", False)]
)
def test_a_studys_table_is_echoed_once(name, table, warns, words, tmp_path, capsys):
    np.savez("D.npz", D=[[1, 1], [0, 1]], other=np.eye(2))
    (tmp_path / "D.csv").write_text("bs,a,b\n0,1,1\n1,0,1\n")
    (tmp_path / "study.toml").write_text(
        'layouts = 1\nmethods = ["full-cooperation"]\nsweep.sinr_db = [0, 1]\n'
        "scenario = {num_bs = 2, num_users = 2}\n"
        f'problem = {{noise_dbm = -132.2, allowed_links = "{name}"}}'
    )
    assert main([*words, "--workers", "0", "--quiet"]) == 0
    said = capsys.readouterr().err
    assert said.count(f"{name}: read [user, bs] as {table}\n") == 1
    assert said.count(f"{name}: warning: a square table fits both ways") == warns
    assert pd.read_parquet("out")["num_links"].tolist() == [3, 3]
    if warns:
        with pytest.warns(UserWarning, match="D.npz:D: a square table fits both ways"):
            sb.simulate("study.toml", "out", workers=0, progress=False)


def test_a_missing_extra_is_named(words, capsys, monkeypatch):
    monkeypatch.setattr(results, "find_spec", lambda name: name != "distributed")
    assert main(words) == 2
    assert "'studies' extra" in capsys.readouterr().err


def test_simulate_can_be_imported_without_the_extra():
    code = "from sparsebeam import simulate; import sys; print({'dask', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
