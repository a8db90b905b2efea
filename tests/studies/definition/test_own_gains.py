import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import sparsebeam as sb
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running.batch import Task

SCENARIO = {"preset": "cell-free", "num_bs": 4, "num_users": 3, "antennas": 2, "area_km2": 0.04}
GAINS = np.array([sb.scenarios.Scenario(**SCENARIO).draw(0, at).mean_gain for at in range(12)])
GAINS_DB = 10 * np.log10(GAINS)
PROBLEM = {"noise_dbm": -94, "rate": 0.5, "precoding": "mr", "pilots": 2}


def study_of(file, **keys):
    gains = {"file": file, "unit": "db", "antennas": 2} | keys
    return {"methods": "full-cooperation", "gains": gains, "problem": PROBLEM}


def gains_of(study):
    return load_study(study).gains()[0]


def save_files(folder, layouts):
    folder.mkdir(exist_ok=True)
    for at in layouts:
        np.save(folder / f"beta_{at + 1}.npy", GAINS_DB[at])
    return folder


@pytest.mark.parametrize(
    "problem",
    [
        PROBLEM | {"precoding": "l-mmse"},
        {"noise_dbm": -94, "sinr_db": 0},
        {"noise_dbm": -94, "sinr_db": 0, "over_draws": "average"},
    ],
)
def test_a_scenarios_gains_give_the_scenarios_rows(run, problem):
    common = {"layouts": 2, "fadings": 3, "methods": "full-cooperation", "problem": problem}
    antennas = {"antennas": [2, 1, 2, 2]}
    own = run(study_of(GAINS, unit="linear", **antennas) | common)
    drawn = run(common | {"scenario": SCENARIO | antennas}, "drawn").rows()
    assert_allclose(own.rows()["power_mw"], drawn["power_mw"], rtol=1e-9, equal_nan=False)
    last = own.rows().iloc[-1]
    assert sb.min_power(own.problem(last)).power_mw == pytest.approx(last.power_mw)


def test_every_format_gives_the_same_stack(tmp_path):
    import h5py

    scipy.io.savemat(tmp_path / "v5.mat", {"beta": GAINS_DB.T, "K": 3})
    cells = np.empty((1, 12), object)
    cells[0] = list(GAINS_DB)
    scipy.io.savemat(tmp_path / "cells.mat", {"beta": cells, "K": 3})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("beta", data=GAINS_DB).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    np.savez(tmp_path / "z.npz", loss=-GAINS_DB, seed=1)
    index = pd.MultiIndex.from_product(map(range, GAINS.shape), names=["setup", "UE", "AP"])
    table = pd.DataFrame({"gain_db": GAINS_DB.ravel()}, index).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "long.csv")
    for file, keys in (
        (tmp_path / "v5.mat", {"axes": "bs,user,layout"}),
        (tmp_path / "v73.mat", {"axes": "bs,user,layout"}),
        (tmp_path / "cells.mat", {"axes": "layout,user,bs"}),
        (tmp_path / "z.npz", {"axes": "layout,user,bs", "unit": "loss-db"}),
        (tmp_path / "long.csv", {}),
        (table, {}),
        (GAINS_DB, {}),
    ):
        assert_allclose(gains_of(study_of(file, **keys)), GAINS, rtol=1e-12)
    assert_allclose(gains_of(study_of(GAINS_DB, draw="3:5")), GAINS[3:5], rtol=1e-12)


def test_a_folder_is_read_in_natural_order_without_its_stray_files(tmp_path):
    folder = save_files(tmp_path / "layouts", range(12))
    for name in ("README.txt", "make.m", ".DS_Store", "._beta_1.npy", "beta_3 (copy).npy"):
        (folder / name).write_text("not gains")
    (source,) = load_study(study_of(folder)).sources
    assert_allclose(source.mean_gain, GAINS, rtol=1e-12)
    assert "skipped" in source.reading and "beta_3 (copy).npy" in source.reading
    (folder / "beta_3 (copy).npy").unlink()
    for at in range(3):
        np.save(folder / f"positions_{at}.npy", np.ones((3, 4)))
    with pytest.raises(sb.InputError, match=r'file = "layouts/beta_\*.npy"'):
        load_study(study_of(folder))
    assert_allclose(gains_of(study_of(folder / "beta_*")), GAINS, rtol=1e-12)
    listed = [folder / "beta_10.npy", folder / "beta_2.npy"]
    assert_allclose(gains_of(study_of(listed)), GAINS[[9, 1]], rtol=1e-12)


def test_a_moved_study_grows_with_its_folder_and_notices_a_changed_file(tmp_path):
    (home := tmp_path / "a").mkdir()
    save_files(home / "layouts", (0, 2, 3))
    (home / "study.toml").write_text(
        'methods = "full-cooperation"\ngains = {file = "layouts", unit = "db", antennas = 2}\n'
        '[problem]\nnoise_dbm = -94\nrate = 0.5\nprecoding = "mr"\n'
    )

    def run():
        return sb.simulate(home / "study.toml", home / "out", workers=0, progress=False)

    first = run().rows()
    home = shutil.move(home, tmp_path / "b")
    save_files(home / "layouts", [10])
    grown = run()
    assert grown.rows()["time_s"].tolist()[:-1] == first["time_s"].tolist()
    save_files(home / "layouts", [1])
    with pytest.raises(sb.InputError, match=r"gains have changed .* in layout 1, 2, 3: restore"):
        run()
    assert_allclose(grown.arrays()["mean_gain"], GAINS[[0, 2, 3, 10]], rtol=1e-12)
    next(grown.folder.glob("_gains-*")).unlink()
    with pytest.raises(sb.InputError, match="copy of the gains, is missing"):
        run()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.where(np.eye(3, 4), np.inf, GAINS_DB[0]), "user 0 at BS 0 is inf"),
        (np.nan, "every gain is 0 or missing"),
        (0, "every gain is 0 or missing"),
        (GAINS[0], "as linear gains do .* unit = 'linear'"),
        (GAINS_DB[0] + 94, "too much for paths"),
    ],
)
def test_a_bad_layout_is_named_costs_no_other_row_and_can_be_mended(run, bad, cause):
    stack = GAINS_DB[:3].copy()
    stack[0] = bad
    before = run(study_of(stack)).rows()
    assert before["status"].tolist() == ["failed", "feasible", "feasible"]
    assert before["reason"].str.contains(f"^layout 0 of the gains: .*{cause}")[0]
    after = run(study_of(GAINS_DB[:3])).rows()
    assert after["power_mw"].notna().all() and after["time_s"][1:].equals(before["time_s"][1:])


def test_a_bad_file_is_a_bad_layout_and_load_gains_names_one_too(tmp_path):
    folder = save_files(tmp_path / "layouts", range(6))
    (folder / "beta_2.npy").write_bytes(b"\x93NUMPY")
    np.save(folder / "beta_4.npy", GAINS_DB[3, :2])
    (source,) = load_study(study_of(folder)).sources
    assert "beta_2.npy" in source.faults[1] and "beta_4.npy has 2 x 4" in source.faults[3]
    assert_allclose(source.mean_gain[[0, 2, 4, 5]], GAINS[[0, 2, 4, 5]], rtol=1e-12)
    with pytest.raises(sb.InputError, match=r"layout 2, counted from 0: .* path losses"):
        sb.load_gains(
            GAINS_DB * np.where(np.arange(12) == 2, -1, 1)[:, None, None],
            "db",
            axes="layout,user,bs",
        )


def test_a_task_carries_its_own_layouts_and_needs_no_file(tmp_path):
    np.save(file := tmp_path / "stack.npy", GAINS_DB)
    study = load_study(study_of(file, axes="layout,user,bs"))
    file.unlink()
    task = pickle.loads(pickle.dumps(Task.of(study, range(7, 9), np.inf)))
    assert_array_equal(task.study.sources[0].mean_gain, study.gains()[0][7:9])
    csi = sb.cellfree.Estimation(GAINS[8], pilots=2, antennas=2)
    expected = sb.min_power(csi.problem("mr", rate=0.5)).power_mw
    assert task.run().columns["power_mw"][1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (study_of(GAINS_DB) | {"gains": GAINS_DB}, "has no unit"),
        (study_of(GAINS_DB, antennas=None), "has no antennas"),
        (study_of(GAINS_DB, antennas=[2, 2]), "2 counts, but the gains have 4 BSs"),
        (study_of(GAINS_DB, unit="linear"), "negative .* give unit = 'db'"),
        (study_of(GAINS_DB, unit="dBm"), "^unit is dBm"),
        (study_of(GAINS_DB) | {"layouts": 13}, "the gains have 12"),
        (study_of(GAINS_DB) | {"scenario": {}}, "exactly one"),
        (study_of("nowhere/*.mat"), "no file of gains"),
    ],
)
def test_a_mistake_is_named_in_a_studys_words(study, message):
    with pytest.raises(sb.InputError, match=message):
        load_study(study)


def test_a_list_of_arrays_is_a_stack():
    assert_allclose(gains_of(study_of(list(GAINS_DB))), GAINS)
