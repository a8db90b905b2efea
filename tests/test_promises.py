"""Programs written for a release keep working, and what a release stored opens whole."""

import copy
import json
import pickle
import shutil
import tomllib

import interface
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, read_front

import sparsebeam as sb
from sparsebeam.cli import main
from sparsebeam.io.reading import read_positions
from sparsebeam.studies.definition import keys

RECORDS = sorted(interface.RELEASES.glob("*.json"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def today():
    return interface.describe()


def test_every_earlier_release_has_a_record():
    major, minor = map(int, sb.__version__.split(".")[:2])
    earlier = [f"{major}.{each}.0" for each in range(1, minor)]
    assert [path.stem for path in RECORDS if path.stem != sb.__version__] == earlier


@each_release
def test_todays_interface_contains_the_released_one(record, today):
    released = json.loads(record.read_text())
    del released["python"]["sparsebeam"]["Solution"]["constructor"]  # the next test calls it
    assert interface.breaches(released, today) == []


@each_release
def test_a_solution_takes_the_released_arguments(record):
    """Its signature names only the first, and hands the others to its parts."""
    known = json.loads(record.read_text())["python"]["sparsebeam"]["Solution"]["constructor"]
    given = {name: interface.SOLUTION.get(name) for name in known["positional"]}
    for solution in sb.Solution(**given), sb.Solution(*given.values()):
        for name, value in given.items():
            assert_array_equal(getattr(solution, name), value, name)
    least = sb.Solution("feasible", "", given["beamformers"])
    for name in known["defaults"].keys() - {"beamformers", "stats", "user_power_mw"}:
        assert repr(getattr(least, name)) == known["defaults"][name]


def released(problem, links=None, *, seed=0, **options): ...


@pytest.mark.parametrize(
    ("later", "breach"),
    [
        (lambda problem, links=None, new=1, *, other=2, seed=0, **options: 0, None),
        (lambda problem=None, links=None, seed=0, **options: 0, None),
        (lambda problem, links=None, **options: 0, "seed is gone"),
        (lambda problem, links=None, *, seed=1, **options: 0, "seed: 0 became 1"),
        (lambda problem, links, *, seed=0, **options: 0, "required: links is new"),
        (lambda problem, links=None, *, new, seed=0, **options: 0, "required: new is new"),
        (lambda problem, new=1, links=None, *, seed=0, **options: 0, "positional"),
        (lambda problem, *, links=None, seed=0, **options: 0, "positional"),
        (lambda problem, /, links=None, *, seed=0, **options: 0, "by_keyword: problem is gone"),
        (lambda problem, links=None, *, seed=0: 0, "variadic keyword is gone"),
    ],
)
def test_a_signature_may_only_grow(later, breach):
    found = interface.breaches(interface.signature(released), interface.signature(later))
    assert breach in "\n".join(found) if breach else found == []


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("python/sparsebeam/admit", None),
        ("python/sparsebeam/Solution/attributes", ["status"]),
        ("python/sparsebeam/Problem/methods/replace", None),
        ("methods/smoothed-l0/options/eta", "0.8"),
        ("methods/link-removal/honours", ["max_power_dbm"]),
        ("command/commands/front", None),
        ("command/commands/solve/flags/--bs-max-load", None),
        ("command/commands/solve/flags/--seed/default", "1"),
        ("command/commands/solve/flags/--power-weight/type", "int"),
        ("study/keys/problem", ["sinr_db"]),
        ("json/solve, design/gap", "text"),
    ],
)
def test_a_loss_anywhere_is_a_breach(place, value, today):
    *path, last = place.split("/")
    holder = later = copy.deepcopy(today)
    for key in path:
        holder = holder[key]
    del holder[last]
    if value is not None:
        holder[last] = value
    found = interface.breaches(today, later)
    assert found and all(last in line for line in found)


@each_release
def test_released_pickles_open(record):
    stored = pickle.loads(record.with_suffix(".pickle").read_bytes())
    for name, keywords in stored["keywords"].items():
        given = getattr(interface, name.upper())
        for keyword in keywords:
            assert_array_equal(getattr(stored[name], keyword), given[keyword], keyword)
    assert type(stored["problem"]) is sb.Problem and stored["solution"].rejected_users == (1,)
    assert stored["problem"].limits[:6] == tuple(interface.PROBLEM)[6:12]


def test_pickles_with_moments_a_rule_or_violations_open():
    stored = pickle.loads((interface.RELEASES / "0.3.0.pickle").read_bytes())
    assert_array_equal(stored["local_uplink"].moments.mean, interface.MOMENTS["mean"])
    design = stored["with_rule"]
    assert_allclose(design.precode(interface.AVERAGED), design.beamformers, rtol=1e-6)
    assert type(stored["evaluation"]) is sb.Evaluation and len(stored["evaluation"].violations) == 2


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat", ".npz"])
def test_fronts_keep_the_names_of_version_1(suffix, tmp_path):
    old = read_front(DATA / f"front_v1{suffix}")
    assert np.ravel(old["num_links"]).tolist() == [4, 5, 6, 7, 8, 9]
    powers_mw = [539.647867, 62.283624, 39.515733, 34.803782, 33.758235, 33.448051]
    assert_allclose(np.ravel(old["power_mw"]), powers_mw, rtol=1e-7)
    out, network = tmp_path / f"front{suffix}", DATA / "cases" / "random_3x2x3_0.npy"
    assert main(["front", str(network), "--sinr-db=20", "--noise-dbm=-132.2", f"--out={out}"]) == 0
    new = read_front(out)
    assert np.all(np.equal(new["format_version"], 4))
    old = {name: value for name, value in old.items() if "format_version" not in name}
    for name, value in old.items():
        if np.asarray(value).dtype.kind in "fc":
            # A beamformer's phase is free.
            level = abs if name == "beamformers" else np.asarray
            found, stored = level(np.asarray(new[name])), level(np.asarray(value))
            assert_allclose(found, stored, rtol=1e-4, atol=1e-5, err_msg=name)
        else:
            assert_array_equal(new[name], value, name)


def test_a_result_folder_of_version_1_opens_whole_and_is_complete(tmp_path):
    folder = shutil.copytree(DATA / "study_v1" / "results", tmp_path / "out")
    (file,) = folder.glob("*.parquet")
    stored = pd.read_parquet(file)
    assert stored.shape == (16, 17)
    assert stored["num_links"].tolist() == np.repeat([16, 8, 30, 40], 4).tolist()
    assert stored["power_mw"][7] == pytest.approx(2536.152243)
    results = sb.studies.Results(folder)
    pd.testing.assert_frame_equal(results.rows()[stored.columns], stored)
    means_mw = stored.groupby("sinr_db")["power_mw"].mean()
    assert_allclose(results.summary()["power_linear_mean_dbm"], 10 * np.log10(means_mw))
    # Equal times show that nothing was solved again.
    resumed = sb.simulate(DATA / "study_v1" / "study.toml", folder, workers=0, progress=False)
    pd.testing.assert_frame_equal(resumed.rows()[stored.columns], stored)


def test_a_result_folder_of_version_3_opens_whole_and_grows(tmp_path):
    folder = shutil.copytree(DATA / "study_v3" / "results", tmp_path / "out")
    stored, results = pd.read_parquet(folder), sb.studies.Results(folder)
    assert json.loads((folder / "_study.json").read_text())["format"] == 3
    pd.testing.assert_frame_equal(results.rows().drop(columns="gap"), stored)
    assert stored["status"][:2].tolist() == ["scored", "optimal"]
    assert_allclose(stored["user_rate"][1], 1, rtol=1e-5)
    means = stored.groupby(["point", "method"], sort=False)["held_out_mean_rate"].mean()
    assert_allclose(results.summary()["held_out_mean_rate"], means)
    study = tomllib.loads((DATA / "study_v3" / "study.toml").read_text())
    grown = sb.simulate(study | {"layouts": 3}, folder, workers=0, progress=False)
    pd.testing.assert_frame_equal(grown.rows()[:16][stored.columns], stored)
    # The same file still means the same draws, the held-out ones too.
    again = sb.simulate(study, tmp_path / "again", workers=0, progress=False).rows()
    assert_allclose(*(np.stack(each["user_held_out_rate"]) for each in (again, stored)), rtol=1e-4)


def test_version_1_of_the_study_file_had_the_keys_of_its_last_release():
    known = json.loads((interface.RELEASES / "0.2.0.json").read_text())["study"]["keys"]
    assert {*known["scenario"], *known["channels"], *known["problem"]} == keys.OF_VERSION_1


def test_a_csv_solution_of_version_1_gives_its_beamformers():
    beamformers = sb.load_solution(DATA / "solutions" / "v1.npz").beamformers
    assert_array_equal(sb.load_channels(DATA / "solutions" / "v1.csv"), beamformers)
    assert beamformers[0].tolist() == [[1 + 2j, -0.5j], [0, 0], [0.25, 0]]


def test_stored_positions_open():
    bs_xy_m, user_xy_m = read_positions(DATA / "files" / "munich_4x2x6_pos.npz")
    assert (bs_xy_m.shape, user_xy_m.shape) == ((4, 2), (6, 2))
    assert_allclose(bs_xy_m[0], [43.36916281, 9.74260822])
    assert_allclose(user_xy_m[5], [-119.31889085, -136.61662598])
