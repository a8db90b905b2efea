import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sparsebeam
from sparsebeam._jit import cache
from sparsebeam.cli import compile as compile_command
from sparsebeam.cli import rehearsal

COUNT_SIGNATURES = """
import gc, json, sys
from sparsebeam.cli import main
from sparsebeam._jit.code_files import CodeFiles
assert main(["compile", "--workers", "1"]) == 0
compiled = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
kernels = [each for each in compiled if isinstance(each._cache, CodeFiles)]
json.dump([(k.py_func.__name__, len(k.signatures)) for k in kernels], sys.stdout)
"""


@pytest.mark.slow
def test_it_reaches_every_kernel_on_every_model():
    out = subprocess.check_output([sys.executable, "-c", COUNT_SIGNATURES], text=True)
    assert out.startswith("All kernels are in")
    counts = json.loads(out.splitlines()[-1])
    source = "".join(p.read_text("utf-8") for p in Path(sparsebeam.__file__).parent.rglob("*.py"))
    names = re.findall(r"^@(?:kernel|\w+_subroutine)\ndef (\w+)", source, re.MULTILINE)
    names += [f"eliminate_bs_{antennas}" for antennas in (0, 2, 4)]
    assert sorted(name for name, count in counts if count) == sorted(names)
    on_all = {name for name, count in counts if count >= 3}
    assert on_all >= {"run_least_power", "power_response", "exceeds_limits", "relax"}
    assert on_all >= {"explore_by_search", "search_clusters", "evaluate_clusters", "score_moves"}


def test_what_another_process_fails_at_is_done_here(command, monkeypatch):
    done = []
    parts = {name: lambda name=name: done.append(name) for name in ("baselines", "unheard of")}
    monkeypatch.setattr(rehearsal, "PARTS", parts)
    assert command("compile --workers 2").status == 0 and done == ["unheard of"]
    monkeypatch.setattr(compile_command, "start_python", lambda *_: None)
    assert command("compile --workers 2").status == 0 and done[1:] == list(parts)


def test_without_a_cache_it_says_so(command, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda module: "")
    command("compile").assert_refused("nothing would be kept")
