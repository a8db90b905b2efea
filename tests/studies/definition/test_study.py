import codecs
import dataclasses
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES

from sparsebeam import InputError
from sparsebeam.scenarios import Scenario
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running.checks import check_study

TEXT = """\
layouts = 5  # café
methods = ["link-removal"]
[scenario]
num_bs = 3
[problem]
noise_dbm = -132.2
[sweep]
sinr_db = [1.5, 10]
"""
FIXED = {"num_bs": 2, "num_users": 3}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"layout": 3}, "'layout' in the study: did you mean layouts"),
        ({"sinr_db": 3}, "belongs in [problem]"),
        ({"problem": {"noise": -90}}, "did you mean noise_dbm"),
        ({"problem": {"seed": 1}}, "belongs at the top"),
        ({"problem": {}}, "noise_dbm is missing"),
        ({"problem": {"noise_dbm": "-94 dBm"}}, "noise_dbm is the text"),
        ({"problem": {"noise_dbm": [-90, -91]}}, "fix num_users and num_bs"),
        ({"problem": {"noise_dbm": 0, "allowed_links": [[True]]}}, "fix num_users and num_bs"),
        ({"problem": {"noise_dbm": [0, 0]}, "scenario": FIXED}, "one per user (3)"),
        ({"problem": {"noise_dbm": 0, "csi_error_db": -9, "csi_error_var": 1}}, "one of them"),
        ({"scenario": {"num_user": 3}}, "did you mean num_users"),
        ({"scenario": {"placement": "hex"}}, '"hexagonal"'),
        ({"channels": np.ones((2, 1, 1, 1))}, "give exactly one"),
        ({"methods": ["smoothed_l0"]}, "did you mean smoothed-l0"),
        ({"methods": [{"name": "smoothed-l0", "etta": 0.8}]}, "did you mean eta"),
        ({"methods": [{"name": "smoothed-l0", "eta": 7}]}, "method smoothed-l0: eta"),
        ({"methods": [{"name": "link-removal", "time_limit": -1}]}, "time_limit is negative"),
        ({"methods": [{"label": "mine"}]}, "has no name"),
        ({"methods": ["link-removal"] * 2}, "its own label"),
        ({"methods": []}, "give a list"),
        ({"methods": "full-search", "scenario": {"num_bs": 9, "num_users": 9}}, "full-search"),
        ({"sweep": {"sinr_db": 10}}, "give a list"),
        ({"sweep": {"sinr_db": [10, 10.0]}}, "twice"),
        ({"sweep": {"sinr_db": [0, 1000]}}, "sinr_db is 1000"),
        ({"sweep": {"sinr_db": [0], "power_wieght": [1]}}, "did you mean power_weight"),
        ({"sweep": {"sinr_db": range(999), "power_weight": range(999)}}, "combinations"),
        (
            {"methods": "smoothed-l0", "sweep": {"sinr_db": [0], "bs_max_load": [None, 2]}},
            "smoothed-l0 cannot honour bs_max_load",
        ),
        ({"scenario": FIXED, "sweep": {"user_density_per_km2": [1, 2]}}, "changes nothing"),
        ({"layouts": 0}, "layouts must be a whole number"),
        ({"layouts": None}, "layouts is missing"),
        ({"format": 3, "novelty": 1}, "upgrade sparsebeam"),
    ],
)
def test_a_mistake_is_named_before_any_work(study, run, tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(study | change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        f"# Zürich, 20 °C\n{TEXT}".encode("cp1252"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[problem]", "[Problem]").replace("sinr_db", "SINR-dB").encode(),
        TEXT.replace("5 ", "5e0 ").replace("10]", "10.0]").encode(),
    ],
)
def test_a_file_as_people_save_it_is_the_same_study(tmp_path, saved):
    (tmp_path / "saved.toml").write_bytes(saved)
    clean = {
        "layouts": 5,
        "methods": "link-removal",
        "scenario": Scenario(num_bs=3),
        "problem": {"noise_dbm": -132.2},
        "sweep": {"sinr_db": np.array([1.5, 10])},
    }
    assert load_study(tmp_path / "saved.toml").description() == load_study(clean).description()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-132.2", "-132,2", "line 6.*decimal point"),
        ("-132.2", "\N{MINUS SIGN}132.2", "line 6.*minus sign"),
        ("-132.2", "-132.2 dBm", "line 6.*unit"),
        ("1.5, 10", "1,5; 10", "line 8.*commas"),
        ('"link-removal"', "link-removal", "line 2.*quotes"),
        ('"link-removal"', "“link-removal”", "line 2.*quotation mark"),
        ("layouts", "My study\nlayouts", "line 1.*title"),
        ("num_bs = 3", "num_bs = 3\nnum_bs = 4", "line 5.*once"),
        ("num_bs = 3", r'file = "C:\Users\H.mat"', "line 4.*path"),
        ("[scenario]\nnum_bs = 3", '[channels]\nfile = "data\\new.npy"', "paths with /"),
        ("10]", "10", "bracket"),
    ],
)
def test_a_slip_in_the_text_is_explained(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.toml")


ANYTHING = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=4), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(max_examples=25)
@given(ANYTHING)
def test_any_toml_value_anywhere_is_accepted_or_refused_in_one_line(study, value):
    base = study | {"methods": "full-cooperation", "problem": {"sinr_db": 0, "noise_dbm": 0}}
    changes = [{key: value} for key in (*keys.TOP, "scenario", "problem", "sweep")]
    changes += [{"scenario": {key: value}} for key in ("placement", "antennas", "shadowing_db")]
    changes += [{"sweep": {key: [value]}} for key in (*keys.PROBLEM, *keys.EFFORT)]
    changes += [{"methods": {"name": "full-cooperation", "label": value}}]
    for change in changes:
        try:
            loaded = load_study(base | change)
            check_study(loaded)
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert loaded.description()["points"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_run(path, run, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    small = tomllib.loads(path.read_text()) | {"layouts": 4, "fadings": 1}
    if "task" in small:
        small["layouts"] = 1
    if "hold_out" in small:
        small |= {"layouts": 1, "fadings": 100, "hold_out": 10}
    small["sweep"] = small.get("sweep", {}) | {"time_limit": [0.2]}
    statuses = set(run(small).rows()["status"])
    assert statuses & {"optimal", "feasible"}
    assert "failed" not in statuses


def test_a_preset_is_spelled_out_and_wrap_around_is_named_only_where_it_is_on():
    def networks(scenario, **sweep):
        study = {"layouts": 1, "problem": {"sinr_db": 0, "noise_dbm": -94}, "sweep": sweep}
        return load_study(study | {"scenario": scenario}).description()["networks"]

    flat, wrapped = networks({"preset": "cell-free", "num_bs": 5}, wrap_around=[False, True])
    assert [flat] == networks(Scenario.cell_free(num_bs=5))
    assert "wrap_around" not in flat and wrapped == flat | {"wrap_around": True}
    with pytest.raises(InputError, match="preset is 'free'"):
        networks({"preset": "free"})


@pytest.mark.parametrize("preset", ["paper", "cell-free", "textbook"])
def test_a_studys_scenario_table_makes_its_scenario(preset):
    table = {"preset": preset, "antennas": 2, "shadowing_db": 8, "user_density_per_km2": 3}
    study = load_study({"layouts": 1, "scenario": table, "problem": {"rate": 1, "noise_dbm": 0}})
    scenario = Scenario(**table)
    assert scenario == study.sources[0].scenario == dataclasses.replace(scenario)
    assert (scenario.antennas, scenario.shadowing_db, scenario.num_users) == (2, 8, None)
    assert scenario.antenna_gain_db == (9 if preset == "paper" else 0)
    assert scenario.num_bs == (100 if preset == "textbook" else None)


@pytest.mark.parametrize("text", ["1,2\n3,4", "x,y\n1,2\n3,4", "AP;x (m);y (m)\nA;1,0;2\nB;3;4"])
def test_positions_come_from_a_file(text, tmp_path):
    (file := tmp_path / "sites.csv").write_text(text)
    scenario = {"preset": "three-slope", "bs_positions_m": file, "num_users": 2}
    study = {"layouts": 1, "scenario": scenario, "problem": {"sinr_db": 0, "noise_dbm": -92}}
    assert load_study(study).sources[0].scenario.bs_positions_m == ((1, 2), (3, 4))
    with pytest.raises(InputError, match="changes nothing while bs_positions_m"):
        load_study(study | {"sweep": {"bs_density_per_km2": [1, 2]}})
