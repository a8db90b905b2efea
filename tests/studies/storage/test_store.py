import json
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import DATA

import sparsebeam as sb
from sparsebeam.studies import Results
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running import scheduling
from sparsebeam.studies.storage.opening import open_for_writing


@pytest.fixture
def finished(study, run, monkeypatch):
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 40)
    results = run(study)
    return results, sorted(results.folder.glob("*.parquet"))


def test_every_file_carries_the_study_and_the_versions(study, finished):
    results, files = finished
    for file in files:
        stored = json.loads(pq.read_schema(file).metadata[b"sparsebeam"])
        assert (stored["format"], stored["version"]) == (4, sb.__version__)
        assert stored["study"] == load_study(study).description()
    pd.testing.assert_frame_equal(pd.read_parquet(results.folder), results.rows())


def test_a_resumed_run_fills_only_the_gaps(study, run, finished):
    results, files = finished
    before = results.rows()
    for file in (files[0], files[3], files[-1]):
        file.unlink()
    leftover = results.folder / ".rows-0.abc.partial.parquet"
    leftover.write_bytes(b"PAR1")
    assert "Unfinished: 50 draws" in str(results)
    kept = pd.read_parquet(results.folder)
    after = run(study).rows()
    pd.testing.assert_frame_equal(after.drop(columns="time_s"), before.drop(columns="time_s"))
    assert kept["time_s"].isin(after["time_s"]).all()
    assert not leftover.exists()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed: 0 there, 1 here"),
        ({"layouts": 23}, "layouts"),
        ({"fadings": 2}, "fadings"),
        ({"keep": "links"}, "keep"),
        ({"methods": ["full-cooperation", "auto"]}, "methods"),
        ({"scenario": {"bs_density_per_km2": 2}}, "user_density_per_km2: 3 there, 8 here"),
        ({"problem": {"noise_dbm": -132.2, "power_weight": 1}}, "power_weight"),
        ({"problem": {"noise_dbm": -132.2, "conjugate": True}}, "conjugate"),
        ({"sweep": {"sinr_db": [10, 5]}}, r"\[0, 10\] there"),
    ],
)
def test_a_different_study_is_refused_and_nothing_changes(study, run, finished, change, named):
    results, _ = finished
    before = results.rows()
    with pytest.raises(sb.InputError, match=f"different study .*{named}"):
        run(study | change)
    pd.testing.assert_frame_equal(results.rows(), before)


def test_a_second_run_on_a_busy_folder_is_refused(study, run, tmp_path):
    with open_for_writing(tmp_path / "out", load_study(study).description()):
        with pytest.raises(sb.InputError, match="another run"):
            run(study)
        assert Results(tmp_path / "out").summary()["draws"].sum() == 0
    assert len(run(study).rows()) == 288


def test_a_folder_of_other_files_is_left_alone(study, run, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(sb.InputError, match="holds other files"):
        run(study, ".")
    with pytest.raises(sb.InputError, match="it is a file"):
        run(study, "thesis.tex")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_damaged_and_repeated_files_are_named(study, run, finished):
    results, files = finished
    copy = shutil.copy(files[0], results.folder / f"rows-{5:012d}-{15:012d}.parquet")
    with pytest.raises(sb.InputError, match="repeats draws"):
        results.summary()
    copy.unlink()
    files[1].write_bytes(files[1].read_bytes()[:-9])
    with pytest.raises(sb.InputError, match=f"{files[1].name} is damaged"):
        run(study)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 5}', "upgrade"), ('{"format": 1, "study": {}}', "damaged"), ("{", "damaged")],
)
def test_a_newer_or_damaged_description_is_refused(tmp_path, text, message):
    (tmp_path / "_study.json").write_text(text)
    with pytest.raises(sb.InputError, match=message):
        Results(tmp_path)


def test_format_1_still_opens_and_resumes_on_the_same_draws(run, tmp_path):
    folder = shutil.copytree(DATA / "study_v1" / "results", tmp_path / "out")
    stored = Results(folder).rows()
    assert Results(folder).summary()["draws"].tolist() == [8, 8]
    for file in folder.glob("*.parquet"):
        file.unlink()
    columns = ["layout", "fading", "sinr_db", "num_users", "num_bs", "power_mw", "seed"]
    again = run(DATA / "study_v1" / "study.toml").rows()
    pd.testing.assert_frame_equal(again[columns], stored[columns])
