import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sparsebeam._jit import compiling

# Forked, since starting Numba five times would take most of the test.
RACE = """
import multiprocessing, sys
from sparsebeam._jit import compiling

compiling.kernel(lambda x: x)(1)
compiling.cache_folder = lambda module: sys.argv[1]

@compiling.kernel
def double(x):
    return 2 * x

def race(start, numbers):
    start.wait()
    answers = [double(number) for number in numbers]
    sys.stdout.write(f"{answers} compiled {len(double.stats.cache_misses)}\\n")

fork = multiprocessing.get_context("fork")
for together in ([[2], [0.25], [2], [0.25]], [[0.25, 2]]):
    start = fork.Barrier(len(together))
    racers = [fork.Process(target=race, args=(start, numbers)) for numbers in together]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
"""

TWO_MODELS = """
import math, os
from sparsebeam._jit import compiling
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam._jit.workspace import Workspace, opener, scalar

compiling.cache_folder = lambda module: os.environ["FOLDER"]

class Base(Workspace):
    x = scalar(int)

class One(Base): ...
class Two(Base): ...

one, two = compiling.subroutine(lambda work: 1), compiling.subroutine(lambda work: 2)
models = [globals()[name] for name in os.environ["MODELS"].split()]
# Numba numbers types as it meets them, so each model that runs alone gets the same number.
number, open_work = by_workspace({One: one, Two: two}), opener(*models, One, Two)

# Too long to be inlined, so that it keeps a symbol of its own.
exec("def long(memory, x):" + " x = math.sin(x);" * 99 + " return number(open_work(memory)) + x")
long = compiling.subroutine(long)

@compiling.kernel
def answer(memory, x):
    return round(long(memory, long(memory, x) - 1) - 0.1)

print([answer(each().memory, 0.0) for each in models], len(answer.stats.cache_misses))
"""


def double(x):
    return 2 * x


@pytest.fixture
def solve(monkeypatch, tmp_path):
    """The answer of a kernel that is new, as in a new process, and whether it compiled."""
    monkeypatch.setattr(compiling, "cache_folder", lambda module: str(tmp_path))

    def solve(x):
        kernel = compiling.kernel(double)
        return kernel(x), bool(kernel.stats.cache_misses)

    return solve


def test_a_damaged_file_is_compiled_again_and_mended(solve, tmp_path):
    assert solve(2) == (4, True)
    (file,) = tmp_path.glob("*.code")
    whole = file.read_bytes()
    flipped = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]
    for content in (b"", whole[: len(whole) // 2], flipped):
        file.write_bytes(content)
        assert [solve(2), solve(2)] == [(4, True), (4, False)]


def test_one_signature_never_gets_the_code_of_another(solve, tmp_path):
    assert [solve(2), solve(0.25), solve(2)] == [(4, True), (0.5, True), (4, False)]
    first, second = tmp_path.glob("*.code")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert [solve(2), solve(0.25)] == [(4, True), (0.5, True)]


def test_a_failed_write_loses_no_result_and_is_said_once(solve, monkeypatch, tmp_path, capsys):
    def fill_the_disk(path, target):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", fill_the_disk)
    assert [solve(2), solve(2)] == [(4, True), (4, True)]
    assert capsys.readouterr().err.count("No space left") == 1
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.skipif(sys.platform == "win32", reason="it sets modes")
def test_code_that_others_could_have_written_is_not_loaded(solve, tmp_path, capsys):
    assert solve(2) == (4, True)
    (file,) = tmp_path.iterdir()
    file.chmod(0o666)
    assert [solve(2), solve(2)] == [(4, True), (4, False)]
    tmp_path.chmod(0o777)
    capsys.readouterr()
    assert [solve(2), solve(2)] == [(4, True), (4, True)]
    assert capsys.readouterr().err.count(f"others can write to {tmp_path}") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it sets modes")
@pytest.mark.parametrize("umask", [0o000, 0o002, 0o277])
def test_a_root_deleted_during_a_run_comes_back_private(umask, solve, monkeypatch, tmp_path):
    folder = tmp_path / "cache" / "root" / "key"
    monkeypatch.setattr(compiling, "cache_folder", lambda module: str(folder))
    usual = os.umask(umask)
    try:
        kernel = compiling.kernel(double)
        assert kernel(2) == 4
        shutil.rmtree(tmp_path / "cache")
        assert [kernel(0.25), solve(0.25)] == [0.5, (0.5, False)]
    finally:
        os.umask(usual)
    modes = sorted(path.stat().st_mode & 0o777 for path in tmp_path.rglob("*"))
    assert modes == [0o600, 0o700, 0o700, 0o700]


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
@pytest.mark.slow
def test_four_processes_fill_an_empty_cache_together_and_the_next_does_not_compile(tmp_path):
    (script := tmp_path / "race.py").write_text(RACE)
    printed = subprocess.check_output([sys.executable, script, tmp_path], text=True, timeout=120)
    *racers, later = printed.splitlines()
    assert sorted(line.split()[0] for line in racers) == ["[0.5]", "[0.5]", "[4]", "[4]"]
    assert later == "[0.5, 4] compiled 0"


def test_closures_of_one_function_keep_their_own_code(monkeypatch, tmp_path):
    def scaling(factor):
        return compiling.kernel(lambda x: factor * x)

    monkeypatch.setattr(compiling, "cache_folder", lambda module: str(tmp_path))
    kernels = [scaling(2), scaling(3), scaling(2)]
    assert [each(1) for each in kernels] == [2, 3, 2]
    assert [bool(each.stats.cache_hits) for each in kernels] == [False, False, True]


def test_kernels_of_two_models_from_two_runs_stay_apart(run, tmp_path):
    (script := tmp_path / "models.py").write_text(TWO_MODELS)
    code = f"exec(compile(open({str(script)!r}).read(), {str(script)!r}, 'exec'))"
    runs = [run(code, FOLDER=tmp_path, MODELS=models) for models in ("One", "Two", "One Two")]
    assert [each.stdout for each in runs] == ["[1] 1\n", "[2] 1\n", "[1, 2] 0\n"], runs
