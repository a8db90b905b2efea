import importlib
import json
import runpy
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import sparsebeam as sb
from sparsebeam.studies.definition.fingerprints import fingerprint

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_method.py"
MODULE = """
import numpy as np
import rules_beside

def pick(problem, seed, Size=2):
    return rules_beside.ranks(problem) < Size
"""
RULES = """
SIGN = -1
def ranks(problem):
    return (SIGN * abs(problem.channels).sum(axis=2)).argsort(axis=1).argsort(axis=1)
"""
STUDY = """
layouts = 4
methods = ["link-removal", "method_beside:pick"]
scenario = {num_bs = 3, num_users = 2}
problem = {sinr_db = 5, noise_dbm = -132.2}
sweep = {size = [1, 3]}
"""


def forget():
    for name in ("method_beside", "rules_beside"):
        sys.modules.pop(name, None)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder := tmp_path / "code").mkdir()
    (folder / "method_beside.py").write_text(MODULE)
    (folder / "rules_beside.py").write_text(RULES)
    (folder / "study.toml").write_text(STUDY)
    yield folder / "study.toml"
    forget()


def test_the_example_compares_a_heuristic_in_pairs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paired = runpy.run_path(str(EXAMPLE))["paired"].set_index("method")
    assert len(EXAMPLE.read_text().splitlines()) < 30
    assert (paired["failed"] == 0).all() and (paired["compared"] >= 20).all()
    assert (paired.loc["near_strongest", ["objective_diff", "objective_diff_ci"]] > 0).all(
        axis=None
    )
    assert (tmp_path / "own_method.pdf").read_bytes().startswith(b"%PDF")


def test_a_change_is_noticed_but_a_comment_is_none(file, run):
    before = run(file).rows()
    assert before[before["method"] == "pick"].groupby("size")["num_links"].max().tolist() == [2, 6]
    forget()
    file.with_name("method_beside.py").write_text(f"# new\n{MODULE}".replace("< Size", "<Size"))
    pd.testing.assert_frame_equal(run(file).rows(), before)
    forget()
    file.with_name("rules_beside.py").write_text(RULES.replace("-1", "1"))
    with pytest.raises(sb.InputError, match="method pick has changed"):
        run(file)


def test_old_code_in_memory_does_not_pass_for_the_edited_file(file):
    sys.path.append(str(file.parent))
    old = importlib.import_module("method_beside").pick
    file.with_name("method_beside.py").write_text(MODULE.replace("< Size", "<= Size"))
    stale = fingerprint(old)
    forget()
    assert fingerprint(importlib.import_module("method_beside").pick) != stale


def test_the_hash_covers_what_a_function_carries():
    def closure(size):
        return lambda problem: size

    def default(size):
        return lambda problem, size=size: size

    def typed(size):
        exec(f"def f(problem): return {size}", names := {"__name__": "__main__"})
        return names["f"]

    class Model:
        def __init__(self, size):
            self.weights = np.full(2000, size)

        def __call__(self, problem):
            return self.weights

    for make in (closure, default, typed, Model, lambda size: partial(default(0), size=size)):
        assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_opening_a_folder_imports_nothing_that_it_names(file, run):
    folder = run(file).folder
    forget()
    results = sb.studies.Results(folder)
    assert len(results.rows()) == 16 and "pick" in str(results)
    assert "method_beside" not in sys.modules
    manifest = json.loads((folder / "_study.json").read_text())
    stored = manifest["study"]["points"][0]["methods"][1]
    assert (manifest["format"], stored["name"]) == (4, "method_beside:pick")
    assert len(stored["source_sha256"]) == 64


def test_an_error_shows_its_traceback_once_and_can_be_mended(study, run, capsys):
    def broken(problem):
        return problem.chanels

    def with_method(function):
        return study | {"layouts": 3, "methods": ["auto", {"name": function, "label": "mine"}]}

    before = run(with_method(broken)).rows()
    assert capsys.readouterr().err.count("return problem.chanels") == 1
    assert set(before[before["status"] == "failed"]["method"]) == {"mine"}
    after = run(with_method(sb.min_power)).rows()
    assert "failed" not in set(after["status"])
    assert after["time_s"][::2].equals(before["time_s"][::2])


def test_workers_need_no_copy_of_the_users_files(file, run, monkeypatch, capsys):
    serial = run(file, "serial").rows()
    function = sys.modules["method_beside"].pick
    study = sb.studies.definition.study_file.read_study_file(file) | {
        "methods": ["link-removal", function]
    }
    write = sb.studies.running.runner.open_for_writing

    def hide_the_files(*arguments):
        forget()
        sys.path.remove(str(file.parent))
        return write(*arguments)

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        run(study | {"layouts": 2, "methods": ["link-removal"], "sweep": {}}, scheduler=client)
        monkeypatch.setattr(sb.studies.running.runner, "open_for_writing", hide_the_files)
        sent = run(study, scheduler=client).rows()
        assert "rules_beside" not in sys.modules
        pd.testing.assert_frame_equal(sent.drop(columns="time_s"), serial.drop(columns="time_s"))
        monkeypatch.setattr(sb.studies.running.runner, "open_for_writing", write)
        run(study | {"sweep": {"size": ["two"]}}, "broken", scheduler=client)
        assert 'method_beside.py", line 6, in pick\n    return rules' in capsys.readouterr().err
        lock = threading.Lock()
        with pytest.raises(sb.InputError, match="cannot be sent to workers"):
            run(study | {"methods": lambda _, size: lock}, "locked", scheduler=client)
