import os
import shutil
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core.registry import cpu_target

import sparsebeam
from sparsebeam._jit import cache, compiling
from sparsebeam._jit.cache import cache_folder

NOTICE = "compiling kernels"
KERNEL = """
from sparsebeam._jit.compiling import kernel
from sparsebeam.far.steps import scaled

@kernel
def answer(x):
    return scaled(x)
"""
STEPS = """
from sparsebeam._jit.compiling import subroutine
from sparsebeam.far import FACTOR

@subroutine
def scaled(x):
    return FACTOR * x
"""
ANSWER_AND_PROBES = """
from sparsebeam._jit.linking import shortcut_works
from sparsebeam.near import answer
print(answer(2), shortcut_works.cache_info().misses)
"""
EDIT_AFTER_IMPORT = """
import pathlib, sparsebeam.far.steps
pathlib.Path(sparsebeam.far.__file__).write_text("FACTOR = 7")
from sparsebeam.near import answer
print(answer.stats.cache_path)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, with a kernel whose subroutine and constant are in another folder."""
    package = tmp_path / "site" / "sparsebeam"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sparsebeam.__file__).parent, package, ignore=ignore)
    (package / "far").mkdir()
    (package / "far" / "__init__.py").write_text("FACTOR = 3")
    (package / "far" / "steps.py").write_text(STEPS)
    (package / "near.py").write_text(KERNEL)
    return package


@pytest.mark.slow
def test_only_a_first_run_or_a_changed_import_compiles_and_nothing_is_written_to_the_install(
    install, run, tmp_path
):
    files = sorted(install.rglob("*"))
    # A home that is a file has no cache folder, which leaves the temporary one.
    places = {"PYTHONPATH": install.parent, "HOME": install / "py.typed", "TMPDIR": tmp_path}
    first, second = run(ANSWER_AND_PROBES, **places), run(ANSWER_AND_PROBES, **places)
    assert (first.stdout, first.stderr.count(NOTICE)) == ("6 1\n", 1)
    assert (second.stdout, second.stderr) == ("6 0\n", "")
    assert sorted(install.rglob("*")) == files

    (install / "far" / "__init__.py").write_text("FACTOR = 5")
    changed = run(ANSWER_AND_PROBES, **places)
    assert (changed.stdout, changed.stderr.count(NOTICE)) == ("10 1\n", 1)


def test_code_from_before_an_edit_is_not_kept_under_the_new_source(install, run, tmp_path):
    edited = run(EDIT_AFTER_IMPORT, PYTHONPATH=install.parent, NUMBA_CACHE_DIR=tmp_path)
    assert edited.stdout == "None\n"


@pytest.mark.parametrize("setting", ["BOUNDSCHECK", "OPT", "LOOP_VECTORIZE"])
def test_settings_that_change_the_code_change_the_folder(setting, monkeypatch, tmp_path):
    assert hasattr(numba.config, setting)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    usual = cache_folder.__wrapped__("sparsebeam._jit.lanes")
    monkeypatch.setattr(numba.config, setting, 7)
    assert cache_folder.__wrapped__("sparsebeam._jit.lanes") not in ("", usual)


def test_each_processor_has_its_own_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folders = {cache_folder.__wrapped__("sparsebeam._jit.lanes")}
    codegen = cpu_target.target_context.codegen()
    for holder, name in ((numba.config, "CPU_NAME"), (codegen, "_tm_features")):
        monkeypatch.setattr(holder, name, "another")
        folders.add(cache_folder.__wrapped__("sparsebeam._jit.lanes"))
    assert len(folders - {""}) == 3


def test_without_any_writable_folder_there_is_no_cache(monkeypatch, tmp_path):
    def nowhere():
        raise FileNotFoundError("No usable temporary directory found")

    (file := tmp_path / "file").touch()
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA", "HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(file))
    monkeypatch.setattr(tempfile, "gettempdir", nowhere)
    assert cache_folder.__wrapped__("sparsebeam._jit.lanes") == ""


def test_a_kernel_from_outside_the_package_is_not_cached():
    assert compiling.kernel(lambda x: x).stats.cache_path is None


def test_a_kernel_works_where_numbas_names_have_changed(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(compiling, "cache_folder", lambda module: str(tmp_path))
    monkeypatch.delattr(numba.core.compiler.CompileResult, "_reduce")
    assert compiling.kernel(lambda x: x)(3) == 3
    assert "cannot keep compiled kernels" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.fixture
def places(monkeypatch, tmp_path):
    """The user's choice, the home, TMPDIR and the system's temporary folder."""
    folders = [tmp_path / name for name in ("chosen", "home", "scratch", "tmp")]
    for folder in folders:
        folder.mkdir(mode=0o700)
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folders[0]))
    monkeypatch.setenv("HOME", str(folders[1]))
    monkeypatch.setenv("USERPROFILE", str(folders[1]))
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(folders[2]))
    monkeypatch.setattr(cache, "_SYSTEMS_TEMPORARY", [str(folders[3])])
    monkeypatch.setattr(cache, "_refusals", {})
    monkeypatch.setattr(cache, "cache_folder", cache_folder.__wrapped__)
    return folders


@pytest.mark.skipif(sys.platform == "win32", reason="it sets modes")
def test_shared_places_are_passed_over_and_the_notice_says_why(places):
    module = "sparsebeam._jit.lanes"
    for place in places:
        assert Path(cache.cache_folder(module)).is_relative_to(place)
        said = cache.outlook(module, cached=True)
        assert (f"others can write to {places[0]}" in said) == (place != places[0])
        place.chmod(0o777)
    assert cache.cache_folder(module) == ""
    assert f"compile again, as others can write to {places[0]}" in cache.outlook(module, False)


def test_windows_keeps_code_only_in_the_users_profile(places, monkeypatch):
    chosen, home, *temporary = places
    module = "sparsebeam._jit.lanes"
    monkeypatch.delattr(os, "getuid", raising=False)
    assert Path(cache.cache_folder(module)).is_relative_to(home)
    shutil.rmtree(home)
    home.touch()
    assert cache.cache_folder(module) == ""
    assert "outside your user profile" in cache.outlook(module, cached=False)
    assert not [path for folder in (chosen, *temporary) for path in folder.iterdir()]
