import errno
import sys

import pytest

from sparsebeam import studies
from sparsebeam.cli import main

COMMAND = ["simulate", "study.toml", "--out", "out"]


def fail_with(error, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(studies, "simulate", fail)


@pytest.mark.parametrize("error", [KeyError("x"), EOFError(), SystemExit(1), SystemExit("no")])
def test_an_unexpected_error_is_not_taken_for_no_design(error, monkeypatch, capsys):
    fail_with(error, monkeypatch)
    assert main(COMMAND) == 3
    told = capsys.readouterr().err
    assert "Traceback" in told and told.splitlines()[-1].startswith("error: unexpected")


def test_a_broken_installation_is_not_taken_for_no_design(monkeypatch):
    monkeypatch.setitem(sys.modules, "sparsebeam.cli.app", None)
    assert main(COMMAND) == 3


def test_a_closed_pipe_is_a_failed_write(monkeypatch):
    fail_with(BrokenPipeError(errno.EPIPE, "Broken pipe"), monkeypatch)
    for stream in ("stdout", "stderr"):  # Typer replaces them.
        monkeypatch.setattr(sys, stream, getattr(sys, stream))
    assert main(COMMAND) == 2
