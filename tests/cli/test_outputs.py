import errno
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sparsebeam as sb


@pytest.fixture
def pictures(monkeypatch):
    """The x labels of each figure's panels, in place of the picture itself."""
    drawn = []

    def note(figure, *_, **__):
        drawn.append([ax.get_xlabel() for ax in figure.axes if ax.get_xlabel()])

    monkeypatch.setattr(Figure, "savefig", note)
    return drawn


@pytest.mark.parametrize("name", ["W.mat", "W.npz", "W.JSON"])
def test_out_holds_the_printed_design(solve, name):
    beams = solve(f"--out {name} --json").record["beamformers"]
    stored = sb.load_solution(name).beamformers
    assert (stored.real.tolist(), stored.imag.tolist()) == (beams["re"], beams["im"])


def test_out_replaces_an_old_design_with_the_verdict(solve):
    solve("--out W.npz")
    assert solve("--out W.npz --max-power-dbm 0").status == 1
    assert sb.load_solution("W.npz").status == "infeasible"


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml")])
def test_plot_writes_the_format_named(solve, name, magic):
    assert f"Wrote {name}" in solve(f"--plot {name}").out
    assert Path(name).read_bytes().startswith(magic)


def test_positions_beside_the_channels_make_a_map(solve, pictures):
    assert "--positions" in solve("--plot a.png").out
    np.savez("H_pos.npz", bs_pos=np.eye(3), ue_pos=-np.eye(3))
    assert "positions from H_pos.npz" in solve("--plot a.png --method smoothed-l0").out
    assert pictures == [["BS (grey: off)"], ["x (m)", "Iteration"]]


def test_positions_that_do_not_fit_stop_only_a_run_that_asked_for_them(solve, pictures):
    np.savez("H_pos.npz", bs_pos=np.ones((4, 2)), ue_pos=np.eye(3))
    solve("--plot a.png --positions H_pos.npz").assert_refused("BS positions have shape (4, 2)")
    assert "BS positions have shape (4, 2)" in solve("--plot a.png").out
    assert pictures == [["BS (grey: off)"]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out W.txt", ".mat, .npz, .json or .csv"),
        ("--out missing/W.mat", "does not exist"),
        ("--out folder.mat", "a folder"),
        ("--out ./H.npz", "is an input"),
        ("--out alias.npz", "is an input"),
        ("--out mask.csv --allowed-links mask.csv", "is an input"),
        ("--out H_pos.npz", "is an input"),
        ("--plot a.bmp", ".png, .pdf or .svg"),
        ("--plot missing/a.png", "does not exist"),
    ],
)
def test_a_bad_name_is_refused_before_solving(solve, channels, monkeypatch, flags, cause):
    monkeypatch.setattr(sb, "solve", lambda *_, **__: pytest.fail("solved"))
    np.savez("H.npz", H=channels)
    Path("alias.npz").symlink_to("H.npz")
    Path("folder.mat").mkdir()
    for name in ("mask.csv", "H_pos.npz"):
        Path(name).touch()
    solve(flags, "H.npz").assert_refused(cause)


def test_a_missing_plot_extra_is_refused_before_solving(solve, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    solve("--plot a.png").assert_refused("'plot' extra")


def test_a_folder_that_vanishes_loses_no_result(solve, monkeypatch, tmp_path):
    def solve_and_remove(*arguments, real=sb.solve, **keywords):
        Path("results").rmdir()
        return real(*arguments, **keywords)

    Path("results").mkdir()
    monkeypatch.setattr(sb, "solve", solve_and_remove)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run = solve("--out results/W.mat --plot results/a.png")
    assert run.status == 2 and "Links 6 9" in run.lines and "Wrote" not in run.out
    assert run.err.count("\n") == 1 and "results/a.png" in run.err
    assert sb.load_solution(re.search(r"the result is in (.*) instead", run.err)[1]).num_links == 6


def test_on_a_full_disk_the_json_is_still_printed(solve, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("W.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    run = solve("--out W.npz --json")
    assert (run.status, run.record["num_links"]) == (2, 6) and "No space left" in run.err
    assert Path("W.npz").read_text() == "old"
