import json
import os
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA

import sparsebeam as sb
from sparsebeam.cli import live_line
from sparsebeam.solvers import settings

HARD = DATA / "cases" / "random_19x4x48.npy"


def read_until(terminal, pattern):
    text = ""
    while not re.search(pattern, text):
        assert select.select([terminal], [], [], 300)[0], text
        text += os.read(terminal, 4096).decode()
    return text


def as_seen(text):
    """The lines that are left on the screen."""
    lines, row, column = [""], 0, 0
    for part in re.findall(r"\x1b\[[\d;?]*\w|[\r\n]|[^\x1b\r\n]+", text):
        if part == "\r":
            column = 0
        elif part in ("\n", "\x1b[1A"):
            row += 1 if part == "\n" else -1
            lines += [""] * (row == len(lines))
        elif part == "\x1b[2K":
            lines[row] = ""
        elif not part.startswith("\x1b"):
            lines[row] = lines[row][:column] + part + lines[row][column + len(part) :]
            column += len(part)
    return [line.rstrip() for line in lines]


@pytest.mark.skipif(os.name != "posix", reason="pseudo-terminals")
@pytest.mark.parametrize("piped", [False, True])
def test_a_terminal_shows_progress_and_keeps_none_of_it(piped):
    terminal, device = os.openpty()
    words = ["solve", HARD, "--sinr-db=10", "--noise-dbm=-132.2", "--method=exact"]
    start = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = f"{start}; from sparsebeam.cli import main; sys.exit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", program, *words, *["--json"] * piped],
        stdout=subprocess.PIPE if piped else device,
        stderr=device,
        env=os.environ | {"PYTHONPATH": str(Path(sb.__file__).parents[1]), "TERM": "xterm"},
    )
    try:
        text = read_until(terminal, r"\d+ s  best [\d.]+  bound [\d.]+  gap [\d.]+%  \w+")
        assert text.rfind("\x1b[?25h") > text.rfind("\x1b[?25l"), "the cursor is hidden"
        process.send_signal(signal.SIGINT)
        if piped:
            assert json.loads(process.communicate(timeout=300)[0])["status"] == "feasible"
        else:
            text += read_until(terminal, "over the target")
        assert process.wait(60) == 0
        os.write(device, b"the end")
        text += read_until(terminal, "the end")
    finally:
        process.kill()
        os.close(device)
        os.close(terminal)
    lines = as_seen(text)
    assert "Stopping with the best so far. Ctrl-C again quits without it." in lines
    assert any("48 users" in line for line in lines)
    assert not [line for line in lines if re.search(r"\d s  ", line)]


def test_a_pipe_gets_nothing(solve, monkeypatch):
    monkeypatch.setattr(live_line, "_QUIET_S", 0.0)
    run = solve("--sinr-db 10 --method search", HARD)
    assert (run.status, run.err) == (0, "") and "\r" not in run.out


def test_the_margin_obeys_the_time_limit_and_says_so(solve, monkeypatch):
    flags = "--bs-max-power-dbm 0"
    whole = solve(f"{flags} --json").record
    assert whole["max_sinr_margin_cut_short"] is False and "max_sinr_margin_below_db" not in whole
    monkeypatch.setattr(settings, "GRACE_S", 0.0)
    record = solve(f"{flags} --time-limit 0 --json").record
    assert record["max_sinr_margin_cut_short"] is True
    low_db, high_db = record["max_sinr_margin_db"], record["max_sinr_margin_below_db"]
    assert low_db < whole["max_sinr_margin_db"] < high_db
    assert f"between {low_db:.4f} and {high_db:.4f} dB" in solve(f"{flags} --time-limit 0").out
