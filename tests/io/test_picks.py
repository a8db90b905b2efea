"""Several entries of an axis, read as one axis of draws."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from support import DATA

import sparsebeam as sb
from sparsebeam.io import stack
from sparsebeam.io.reading import read_channels
from sparsebeam.io.stack import ChannelStack

MUNICH = DATA / "files" / "munich_4x2x6.npy"
BAND = np.moveaxis(np.load(MUNICH)[:, 0, :, :, 0], -1, 0)
AXES = "subcarrier,antenna,realization,user,bs,time"
STORED = np.arange(7 * 2 * 5 * 3 * 4 * 3).reshape(7, 2, 5, 3, 4, 3) + 1j
ORDERED = STORED.transpose(2, 5, 0, 3, 4, 1)  # [draw, time, subcarrier, user, bs, antenna]


@pytest.mark.parametrize(
    ("pick", "part"),
    [
        ("all", np.s_[:]),
        (" ALL ", np.s_[:]),
        ("0:6", np.s_[:6]),
        ("6:", np.s_[6:]),
        ("3:4", np.s_[3:4]),
        ("1:12:5", np.s_[1::5]),
        ("::3", np.s_[::3]),
        (range(2, 9, 2), np.s_[2:9:2]),
        (np.s_[:12], np.s_[:]),
        ("7", 7),
        (np.int64(7), 7),
    ],
)
def test_ranges_are_pythons(pick, part):
    assert_array_equal(
        sb.load_channels(MUNICH, subcarrier=pick), BAND[part].astype(complex), strict=True
    )


@pytest.mark.parametrize("format_", ["memory", "npy", "fortran.npy", "npz", "mat", "v73", "h5"])
def test_axes_flatten_in_one_order_in_every_format(format_, tmp_path, save_v73):
    source = STORED if format_ == "memory" else tmp_path / f"a.{format_}"
    if format_.endswith("npy"):
        np.save(source, np.asfortranarray(STORED) if "fortran" in format_ else STORED)
    elif format_ == "npz":
        np.savez_compressed(source, STORED)
    elif format_ == "mat":
        scipy.io.savemat(source, {"H": STORED})
    elif format_ == "v73":
        save_v73(source, H=STORED)
    elif format_ == "h5":
        with h5py.File(source, "w") as file:
            file["H"] = STORED
    found = sb.load_channels(source, axes=AXES, draw="1:5:2", time_step="all", subcarrier="2::3")
    assert_array_equal(found, ORDERED[1:5:2, :, 2::3].reshape(-1, 3, 4, 2))


def test_four_axes_and_lists_have_the_draw_first():
    for source in (BAND, list(BAND)):
        assert_array_equal(sb.load_channels(source, draw="1::4"), BAND[1::4])
        assert_array_equal(sb.load_channels(source, draw=3), BAND[3])
    assert_array_equal(sb.load_channels(BAND, axes="batch,user,bs,antenna", draw="all"), BAND)
    assert_array_equal(sb.load_channels(BAND, axes="draw,user,bs,antenna", batch=2), BAND[2])


def test_the_default_is_entry_0_and_points_to_all():
    with pytest.warns(UserWarning, match=r"draw 0 of 12, by default.*--draw .*or all"):
        assert_array_equal(sb.load_channels(BAND, axes="realizations,user,bs,antenna"), BAND[0])


def test_the_reading_names_the_draws_and_their_mean_gain():
    channels = np.array([20.0**0.5, 0]).reshape(2, 1, 1, 1) * 1j
    assert read_channels(channels, draw="all").summary == (
        "2 draws of 1 user, 1 BS, 1 antenna, gains 10 to 10 dB"
    )
    notes = read_channels(STORED, axes=AXES, draw="3:", subcarrier="::2", time_step=1).notes
    assert notes[-1] == (
        "draws 3 to 4 (of 5) and within each subcarriers 0 to 6 in steps of 2 (of 7), "
        "as draws 0 to 7"
    )


def test_a_long_table_may_have_realizations(tmp_path):
    rows = [f"{d + 1},1,{n + 1},{d},{n}" for d in range(3) for n in range(2)]
    (path := tmp_path / "a.csv").write_text("\n".join(["Realization,UE,AP,re,im", *rows]))
    assert sb.load_channels(path, draw="1:").ravel().tolist() == [1, 1 + 1j, 2, 2 + 1j]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"subcarrier": "0-5"}, "all, or a range such as 0:6"),
        ({"subcarrier": "-3:"}, "all, or a range"),
        ({"subcarrier": ""}, "all, or a range"),
        ({"subcarrier": [0, 1]}, "all, or a range"),
        ({"subcarrier": "-1"}, "at least 0"),
        ({"subcarrier": 1.5}, "whole number"),
        ({"subcarrier": "4:4"}, "empty range"),
        ({"subcarrier": range(0)}, "empty range"),
        ({"subcarrier": np.s_[:-1]}, "the end of --subcarrier"),
        ({"subcarrier": np.s_[::-1]}, "the step of --subcarrier"),
        ({"subcarrier": "0:6:0"}, "the step of --subcarrier"),
        ({"subcarrier": "0:2:10"}, "START:END:STEP"),
        ({"subcarrier": "1:13"}, "12 subcarriers, which are 0:12"),
        ({"subcarrier": "12:"}, "out of range"),
        ({"draw": "all"}, "no draw axis: leave out --draw"),
        ({"rx_antenna": "all"}, "whole number"),
    ],
)
def test_a_bad_range_is_refused(keywords, message, refused):
    refused(MUNICH, message, **keywords)


def test_other_refusals_name_the_cause(refused):
    refused(BAND, "--draw all")
    refused(BAND, "one axis here", draw="all", batch=1)
    spoiled = BAND.copy()
    spoiled[5, 0, 1, 0] = np.nan
    refused(spoiled, "in draw 5, is NaN", draw="all")
    refused(np.broadcast_to(BAND[0], (10**6, 6, 4, 2)), "take fewer draws", draw="all")


def test_a_stack_takes_ranges_too(monkeypatch):
    monkeypatch.setattr(stack, "_BLOCK_VALUES", 2 * 3 * 24)
    found = ChannelStack(STORED, axes=AXES, subcarrier="1:4", time_step=2)
    expected = ORDERED[:, 2, 1:4].reshape(-1, 3, 4, 2)
    assert_array_equal(list(found), expected)
    assert_array_equal(found[7], expected[7])
    assert_array_equal(list(ChannelStack(BAND, draw="2::3")), BAND[2::3])
