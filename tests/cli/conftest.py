import json
import shlex
import shutil
from typing import NamedTuple

import numpy as np
import pytest
from support import DATA

from sparsebeam.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def record(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))

    @property
    def lines(self):
        return [" ".join(line.split()) for line in self.out.splitlines()]

    def assert_refused(self, cause):
        assert (self.status, self.out) == (2, "")
        assert self.err.count("\n") == 1 and cause in self.err, self.err


@pytest.fixture
def channels(tmp_path, monkeypatch):
    """A 3x2x3 network, stored as H.npy in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    return np.load(shutil.copy(DATA / "cases" / "random_3x2x3_0.npy", "H.npy"))


@pytest.fixture
def command(channels, capsys):
    def run(words):
        capsys.readouterr()
        status = main(shlex.split(words))
        out, err = capsys.readouterr()
        lines = [line for line in err.splitlines(True) if "compiling kernels" not in line]
        return Run(status, out, "".join(lines))

    return run


@pytest.fixture
def solve(command):
    """A flag given again overrides the targets here."""
    return lambda flags="", file="H.npy": command(
        f"solve {file} --sinr-db 20 --noise-dbm -132.2 {flags}"
    )


@pytest.fixture
def front(command):
    return lambda flags="": command(f"front H.npy --sinr-db 20 --noise-dbm -132.2 {flags}")
