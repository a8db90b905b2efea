"""What differs on Windows, by simulation."""

import errno
import io
import sys
import time
from pathlib import Path

import pytest
import rich.console

import sparsebeam as sb
from sparsebeam.cli import terminal


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize("name", ["solve", "front"])
def test_only_a_console_that_knows_them_gets_escape_codes(name, classic, request, monkeypatch):
    run = request.getfixturevalue(name)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(rich.console, "detect_legacy_windows", lambda: classic)
    monkeypatch.setattr(sys, "stdout", screen := Screen())
    assert run().status == 0
    assert "Power (mW)" in screen.getvalue()
    assert ("\x1b" in screen.getvalue()) != classic


@pytest.mark.parametrize(
    ("encoding", "expected"), [("cp1252", "eps 1 ± 2 km² ?"), ("ascii", "eps 1 +/- 2 km2 ?")]
)
def test_signs_that_a_code_page_lacks_are_spelled_out(encoding, expected, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(out := io.BytesIO(), encoding=encoding))
    terminal.tolerate_any_character()
    terminal.show("ε 1 ± 2 km² 信")
    assert out.getvalue().decode(encoding).strip() == expected


def test_a_reader_that_has_left_is_no_error_though_windows_calls_it_invalid(monkeypatch):
    monkeypatch.setattr(terminal, "_write", lambda *_: OSError(errno.EINVAL, "Invalid argument"))
    monkeypatch.setattr(sys, "platform", "linux")
    with pytest.raises(sb.InputError, match="Invalid argument"):
        terminal.show("text")
    monkeypatch.setattr(sys, "platform", "win32")
    terminal.show("text")


def test_short_times_are_measured_where_the_monotonic_clock_is_coarse(channels, monkeypatch):
    from sparsebeam._jit.compiling import solving_clock_s

    problem, records, tick_s = sb.Problem(channels, 20, -132.2), [], time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: tick_s)
    started_s = solving_clock_s()
    sb.solve(problem, "full-cooperation", progress=records.append)
    assert solving_clock_s() > started_s and records[-1].elapsed_s > 0
    sources = Path(sb.__file__).parent.rglob("*.py")
    assert [path for path in sources if b"time.monotonic" in path.read_bytes()] == []
