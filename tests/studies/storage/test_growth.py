import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA

import sparsebeam as sb
from sparsebeam.problem.memory import check_memory
from sparsebeam.studies import Results
from sparsebeam.studies.running import scheduling

KEYS = ["layout", "fading", "sinr_db", "method"]
MORE = {
    "layouts": {"layouts": 6},
    "fadings": {"fadings": 3},
    "values": {"sweep": {"sinr_db": [10, 5, 0]}},
    "key": {"sweep": {"power_weight": [1, 0.1], "sinr_db": [0, 10]}},
    "methods": {"methods": ["full-cooperation", "greedy-links", "link-removal"]},
}
ALL = MORE["layouts"] | MORE["fadings"] | MORE["values"] | MORE["methods"]


@pytest.fixture
def small(study, monkeypatch):
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 27)
    return study | {"layouts": 4, "fadings": 2}


@pytest.fixture
def solved(monkeypatch):
    calls = []

    def solve(*arguments, real=sb.solve, **keywords):
        if "seed" in keywords:  # Trial solves have none.
            calls.append(arguments)
        return real(*arguments, **keywords)

    monkeypatch.setattr(sb, "solve", solve)
    return calls


def assert_same(first, second, without="time_s"):
    frames = (each.drop(columns=without) for each in (first, second))
    pd.testing.assert_frame_equal(*frames, check_exact=True)


def assert_holds(rows, earlier):
    """Equal times show that a row was not solved again."""
    columns = [*KEYS, "status", "time_s"]
    assert len(earlier[columns].merge(rows[columns].drop_duplicates())) == len(earlier)


@pytest.mark.parametrize("more", [*MORE.values(), ALL], ids=[*MORE, "all"])
def test_growing_solves_only_new_rows_and_equals_a_fresh_run(small, run, solved, more):
    small |= {"keep": "links"}
    results = run(small)
    before = results.rows()
    run(small | more)
    after, count = results.rows(), len(solved)
    fresh = run(small | more, "fresh")
    assert len(before) < len(after) and len(solved) == 2 * count > 0
    assert_holds(after, before)
    assert_same(pd.read_parquet(results.folder), fresh.rows())
    pd.testing.assert_frame_equal(*(r.summary().drop(columns="time_s") for r in (results, fresh)))
    assert not (results.folder / "_earlier").exists()


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_kill_at_any_step_of_growing_loses_no_row(small, run, tmp_path, monkeypatch):
    """A kill leaves the folder as it is at that moment, so it is copied before every change."""
    before, grown = run(small).rows(), small | ALL | {"layouts": 4}
    moments = []

    def copied_first(change):
        def call(*arguments, **keywords):
            if os.path.lexists(arguments[0]):
                moments.append(shutil.copytree(tmp_path / "out", tmp_path / f"at{len(moments)}"))
            return change(*arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink"):
            patch.setattr(Path, name, copied_first(getattr(Path, name)))
        whole = run(grown).rows()
    assert len(moments) >= 9
    for folder in moments:
        held = Results(folder).rows()
        assert_holds(held, before)
        assert not held.duplicated(KEYS).any()
        resumed = run(grown, folder.name).rows()
        assert_holds(resumed, held)
        assert_same(resumed, whole)

    # Half grown, it can also grow in another way.
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 60)
    larger = grown | {"fadings": 4}
    shutil.rmtree(tmp_path / "out")
    run(small)
    write = sb.studies.storage.store.Store.write

    def write_and_die(self, batch):
        write(self, batch)
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(sb.studies.storage.store.Store, "write", write_and_die)
        run(grown)
    held = Results(tmp_path / "out").rows()
    assert "Earlier rows" in " ".join(str(Results(tmp_path / "out")).split())
    assert_holds(after := run(larger).rows(), held)
    assert_same(after, run(larger, "fresh").rows())


@pytest.mark.parametrize("is_foreseen", [False, True])
def test_only_failures_of_the_machine_are_tried_again(small, run, monkeypatch, is_foreseen):
    fresh = run(small, "fresh").rows()
    first, second = fresh.dropna(subset="power_mw")["seed"].unique()[:2]

    def solve(problem, method, seed=None, stop=None, real=sb.solve):
        if seed == first and is_foreseen:
            check_memory(10**18, "solving", problem.channels.shape)
        if seed in (first, second):
            raise MemoryError if seed == first else ZeroDivisionError
        return real(problem, method, seed=seed or 0, stop=stop)

    with monkeypatch.context() as patch:
        patch.setattr(sb, "solve", solve)
        before = run(small).rows()
    after = run(small).rows()
    assert set(before[before["status"] == "failed"]["seed"]) == {first, second}
    assert set(after[after["status"] == "failed"]["seed"]) == {second}
    assert_holds(after, before[before["seed"] != first])
    assert after["objective"][after["seed"] == first].equals(
        fresh["objective"][fresh["seed"] == first]
    )


@pytest.mark.parametrize("more", [{"layouts": 5}, {"fadings": 3, "sweep": {"sinr_db": []}}])
def test_a_folder_of_version_1_grows(run, tmp_path, more):
    folder = shutil.copytree(DATA / "study_v1" / "results", tmp_path / "out")
    before = Results(folder).rows()
    study = tomllib.loads((DATA / "study_v1" / "study.toml").read_text())
    if "sweep" in more:
        more = more | {"sweep": {"sinr_db": [-3, *study["sweep"]["sinr_db"]]}}
    grown, fresh = run(study | more), run(study | more, "fresh").rows()
    assert_holds(grown.rows(), before)
    columns = before.columns.drop("time_s")
    pd.testing.assert_frame_equal(grown.rows()[columns], fresh[columns])
    assert len(pd.read_parquet(folder)) == len(fresh) > len(before)
    assert grown.rows()["bs_off"].count() > 0
    means = grown.summary().query("sinr_db != -3")["num_active_bs"]
    assert len(means) and means.isna().all()


def test_stacks_and_shared_links_grow_but_not_in_fadings(run):
    stack = np.random.default_rng(0).normal(size=(4, 1, 1, 2))
    study = {"channels": stack, "layouts": 2, "problem": {"sinr_db": 0, "noise_dbm": 0}}
    run(study)
    with pytest.raises(sb.InputError, match="regroups the file's draws"):
        run(study | {"fadings": 2})
    shared = tomllib.loads((DATA / "study_v2" / "study.toml").read_text())
    shutil.copytree(DATA / "study_v2" / "results", run(study).folder.parent / "shared")
    with pytest.raises(sb.InputError, match="changes every row"):
        run(shared | {"fadings": 5}, "shared")
    shared |= {"layouts": 4, "methods": ["full-cooperation", "exact"]}
    grown, fresh = run(shared, "shared").rows(), run(shared, "fresh").rows()
    pd.testing.assert_frame_equal(
        *(rows[["layout", "point", "method", "objective"]] for rows in (grown, fresh))
    )
