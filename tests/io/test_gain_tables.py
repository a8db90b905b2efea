"""Tables of gains, as pandas, NumPy, MATLAB and people write them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import DATA

import sparsebeam as sb
from sparsebeam.io.number_tables import read_matrix

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAULTS = DATA / "faults" / "gains"
# More than nine users, so that UE10 sorts before UE2 as text.
DB = np.random.default_rng(0).uniform(-125, -70, (11, 4)).round(2)
WEAK = np.where(DB < -110, np.nan, DB)
WEAK[:, 1] = DB[:, 1]
WEAK[0, 0] = WEAK[1, -1] = np.nan


def linear(gain_db):
    return np.nan_to_num(10 ** (np.asarray(gain_db, float) / 10))


def wide(values=DB, user="UE{}", bs="AP{}", names=(None, None)):
    labels = ([form.format(n + 1) for n in range(size)] for form, size in ((user, 11), (bs, 4)))
    return pd.DataFrame(values, *map(pd.Index, labels)).rename_axis(
        index=names[0], columns=names[1]
    )


def long(values=DB, user="UE{}", bs="AP{}", names=("ue", "ap"), value="gain_db"):
    return wide(values, user, bs, names).stack().rename(value).reset_index()


def shuffled(table):
    return table.sample(frac=1, random_state=0)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "gains.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("name", "keywords", "clean"),
    [
        *((name, {}, "clean") for name in ("bs_rows", "pivot", "numbered_header")),
        *((name, {}, "clean") for name in ("more_columns", "long_labels")),
        ("bs_rows_unnamed", {"axes": "bs,user"}, "clean"),
        ("long_letters", {"unit": "linear", "axes": "user,bs"}, "clean"),
        ("path_loss", {"unit": "loss-db"}, "clean"),
        ("zero_for_unheard", {}, "clean_blocked"),
        ("empty_for_unheard", {}, "clean_blocked"),
        ("long_heard_only", {}, "clean_blocked"),
    ],
)
def test_each_form_gives_the_clean_gains(name, keywords, clean):
    expected = linear(pd.read_csv(FAULTS / f"{clean}.csv", index_col=0))
    assert_allclose(sb.load_gains(FAULTS / f"{name}.csv", **{"unit": "db"} | keywords), expected)


@pytest.mark.parametrize(
    ("name", "unit", "message"),
    [
        ("bs_rows_unnamed", "db", "which axis is the users: give --axes"),
        ("square", "db", "which axis is the users: give --axes"),
        ("rsrp", "db", "received power.*subtract the power in dBm that each BS sent"),
        ("long_letters", "linear", "which of the columns k and l is the user"),
        ("path_loss", "db", "give --mean-gain loss-db"),
        ("clean", "loss-db", "give --mean-gain db"),
        ("clean", "dbm", "give linear or db"),
    ],
)
def test_what_a_file_leaves_open_is_asked(name, unit, message, refused):
    refused(FAULTS / f"{name}.csv", message, sb.load_gains, unit=unit)


@pytest.mark.parametrize(
    ("user", "bs"),
    [("user_{}", "RRH {}"), ("Terminal {}", "gNB{}"), ("{}", "cell_{}"), ("Tx{}", "TRP{}")],
)
def test_labels_decide_the_axes_and_their_order(user, bs, saved):
    links = shuffled(long(DB, user, bs, ("a", "b")))
    for table in (wide(DB, user, bs), shuffled(wide(DB, user, bs).T), links[["b", "gain_db", "a"]]):
        assert_allclose(sb.load_gains(saved(table.to_csv()), "db"), linear(DB))
        assert_allclose(sb.load_gains(table, "db"), linear(DB))


NUMBERED = long(DB, "{}", "{}", ("UE ID", "Cell ID"))
FORMS = {
    "pivot": NUMBERED.pivot(index="Cell ID", columns="UE ID").to_csv(),
    "pivot of two": long().assign(distance=5.5).pivot(index="ap", columns="ue").to_csv(),
    "margins": long().pivot_table("gain_db", "ue", "ap", margins=True).to_csv(),
    "series": wide().stack().to_csv(),
    "printed": wide(names=("ue", "ap")).T.to_string(),
    "labels last": wide().iloc[::-1, ::-1].assign(**{"": wide().index[::-1]}).to_csv(index=False),
    "line breaks in names": wide(user="UE\n{}", bs="AP{}\n(dB)").T.to_csv(),
    "R": wide().T.to_csv(sep=" ", index_label=False),
    "positions as rows": wide().assign(x=-40.0, y=-50.0).T.to_csv(),
    "serving BS": wide().assign(best_ap="AP1", serving_bs=2).to_csv(),
    "further columns": shuffled(NUMBERED.assign(rsrp_dbm=-70.5, ue_x=3, note="ok")).to_csv(),
    "no header": long().to_csv(index=False, header=False),
    "settings": "Survey at 23 dBm\nNoise,-94\n" + wide().T.to_csv(),
    "units in cells": wide().map("{} dB".format).to_csv(),
    "corner names the columns": wide().T.rename_axis("user").to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_exports(form, saved):
    assert_allclose(sb.load_gains(saved(FORMS[form]), "db"), linear(DB))


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "-", "-Inf", "0"])
def test_marks_for_a_link_that_is_not_heard(mark, saved):
    for table in (wide(WEAK), wide(WEAK).T, long(WEAK).set_index("ue")):
        text = table.to_csv(na_rep=mark, sep=";", decimal=",")
        assert_allclose(sb.load_gains(saved(text), "db"), linear(WEAK))


@pytest.mark.parametrize("user", [0, 4, 10])
def test_a_user_who_hears_nobody_stays(user, saved, refused):
    values, only = WEAK.copy(), DB.copy()
    values[user] = only[user] = np.nan
    texts = [wide(values).to_csv(**kept) for kept in ({}, {"index": False}, {"header": False})]
    texts += [long(values).pivot(index="ue", columns="ap").to_csv(), wide(values).T.to_csv()]
    for text in texts + [long(values).dropna().to_csv()] * (user < 10):
        with pytest.warns(UserWarning, match=f"user {user} hears no BS"):
            assert_allclose(sb.load_gains(saved(text), "db"), linear(values))
    with pytest.warns(UserWarning, match="last user who hears nobody needs a row"):
        sb.load_gains(long(values).dropna(), "db")
    refused(saved(wide(only).to_csv(index=False)), "is empty", sb.load_gains, unit="db")


def test_a_title_or_a_row_of_units_is_no_user(saved):
    titled = "Gains,,,\n,,,\n" + wide().to_csv(index=False, header=False)
    letters = "k,l,gain\n-,-,-\n" + NUMBERED.to_csv(index=False, header=False)
    for text in (titled, letters):
        assert_allclose(sb.load_gains(saved(text), "db", axes="user,bs"), linear(DB))


def test_the_unit_picks_among_columns():
    table = long().assign(path_loss=-DB.ravel() + 10, gain=linear(DB.ravel() - 20))
    for unit, less_db in (("db", 0), ("loss-db", 10), ("linear", 20)):
        assert_allclose(sb.load_gains(table, unit), linear(DB - less_db))
    assert_allclose(sb.load_gains(table, "loss-db", var="path_loss"), linear(DB - 10))


def test_small_numbers_are_gains_and_no_labels_or_gaps(saved):
    assert sb.load_gains(saved("1,2,3,4\n2,5,6,7\n3,1,1,1"), "linear").shape == (3, 4)
    assert_allclose(sb.load_gains([[0, -10, 10]], "db"), [[1, 0.1, 10]])


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (wide().assign(floor=-80.0).to_csv(), {}, "column floor is named unlike"),
        (wide().join(wide(DB + 94, bs="snr_AP{}")).to_csv(), {}, "differ in kind"),
        (wide(bs="RSRP_cell{}").T.to_csv(), {}, "subtract"),
        ("Received power\n" + wide().to_csv(), {}, "subtract"),
        ("ue,ap,value\n-,-,dBm\n1,1,-70", {}, "subtract"),
        (wide().T.to_csv(), {"axes": "user,bs"}, "axis 1 is the bs"),
        (wide(1 / linear(DB)).to_csv(), {"unit": "linear"}, "inverses"),
        (wide(np.where(DB < -95, 0, DB + 94)).to_csv(), {}, "exactly 0 dB"),
        ("ue,ap,gain_db\n1,1,5\n1,2,9", {"unit": "linear"}, "in dB"),
        ("ue,ap,gain\n1,1,-90\n1,1,-80", {}, "lines 2 and 3 repeat"),
        ("ue,ap,gain\n1,1,-90\n,2,-80", {}, "line 3 has no user"),
        ("user,AP1,AP2\n1,-90,-91\n2,-80", {}, "may be truncated"),
        ("user,AP1,AP2\n1,-90,#DIV/0!", {}, "line 2, column 3"),
    ],
)
def test_refusals(text, keywords, message, saved, refused):
    refused(saved(text), message, sb.load_gains, **{"unit": "db"} | keywords)


def test_a_stack_of_layouts(tmp_path, refused):
    stack = np.stack([DB, DB - 3, DB - 7])
    scipy.io.savemat(path := tmp_path / "stack.mat", {"beta": stack.T, "distances": -stack.T})
    assert_allclose(sb.load_gains(path, "db", axes="bs,user,layout"), linear(stack))
    assert_allclose(sb.load_gains(path, "db", axes="ap,ue,setup", draw=1), linear(stack[1]))
    refused(path, "bs,user,layout", sb.load_gains, unit="db")
    table = pd.concat(map(wide, stack), keys=range(3), names=["drop", None])
    assert_allclose(sb.load_gains(table, "db", draw="1:"), linear(stack[1:]))


def test_hdf5s_labels_decide_the_order(tmp_path):
    with h5py.File(path := tmp_path / "gains.h5", "w") as file:
        file["g"] = DB[:4].T
        file["g"].dims[0].label, file["g"].dims[1].label = "AP", "UE"
        assert_allclose(sb.load_gains(file["g"], "db"), linear(DB[:4]))
    assert_allclose(sb.load_gains(path, "db"), linear(DB[:4]))


PIECES = ["-90", "-80.5", "0", "1", "nan", "UE1", "AP2", "ue", "ap", "Total", "#", " ", *",,,\n\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_gives_gains_or_one_line(saved, pieces):
    try:
        assert np.isfinite(sb.load_gains(saved("".join(pieces)), "db", axes="user,bs")).all()
    except sb.InputError as error:
        assert str(error).isprintable()


def test_a_studys_gains_go_through_the_same_reader(saved, refused):
    for text in (wide(linear(WEAK)).T.to_csv(), shuffled(long(linear(WEAK), value="g")).to_csv()):
        assert_allclose(read_matrix(saved(text), of_gains=True), linear(WEAK))
    # A study has no key for the axes, so a table without names has a row per user.
    assert read_matrix(saved("1,\n3,4\n5,6"), of_gains=True).tolist() == [[1, 0], [3, 4], [5, 6]]
    with pytest.warns(UserWarning, match="fits both ways"):
        assert read_matrix(saved("1,2\n3,4"), of_gains=True).tolist() == [[1, 2], [3, 4]]
    refused(saved(wide().to_csv()), "a study needs them as linear", read_matrix, of_gains=True)
