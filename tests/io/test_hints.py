"""Files that are easily misread. Each hint is followed, and must give what it says."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import sparsebeam as sb
from sparsebeam.io.reading import read_channels
from sparsebeam.io.stack import ChannelStack

# User, BS, antenna, and subcarrier or path.
BAND = 1e-5 * (np.random.default_rng(0).normal(size=(5, 3, 4, 6, 2)) @ [1, 1j])
H = BAND[..., 0]
FLAT = H.reshape(5, 12)


@pytest.fixture(params=["npz", "v7", "v7.3", "hdf5", "memory"])
def saved(request, tmp_path, save_v73):
    def save(**variables):
        path = tmp_path / "a.npz"
        if request.param == "npz":
            np.savez(path, **variables)
        elif request.param == "v7":
            scipy.io.savemat(path, variables, appendmat=False)
        elif request.param == "v7.3":
            save_v73(path, **variables)
        elif request.param == "hdf5":
            with h5py.File(path, "w") as file:
                file.update(variables)
        return variables if request.param == "memory" else path

    return save


def followed(message, source, **keywords):
    """The channels that each offered layout gives, once they are seen to be as it says."""
    found = {}
    for axes, flag, size in re.findall(
        r"--axes (\S+)( --rx-antenna 0)? \((\d+ user.*?)\)", message
    ):
        reading = read_channels(source, axes=axes, rx_antenna=0 if flag else None, **keywords)
        assert reading.summary.startswith(size)
        found[axes] = reading.channels
    return found


def warned(source, **keywords):
    with pytest.warns(UserWarning) as caught:
        sb.load_channels(source, **keywords)
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("real", "imag"),
    [("H_r", "H_i"), ("Hre", "Him"), ("realG", "imagG"), ("sim_I", "sim_Q"), ("Real", "Imaginary")],
)
def test_two_parts_are_offered_in_their_order(real, imag, saved, refused):
    source = saved(**{imag: H.imag, "other": H.real, real: H.real})
    assert re.findall(r"--var (\S+)", refused(source, "several")) == [f"{real},{imag}"]
    reading = read_channels(source, var=f"{real},{imag}", axes="user,bs,antenna")
    assert_array_equal(reading.channels, H)
    assert not reading.doubts
    assert f"--var {real},{imag}" in warned(source, var=f"{imag},{real}")


@pytest.mark.parametrize("names", [("H_abs", "H_phase"), ("A", "B"), ("H_re", "G_im")])
def test_arrays_whose_names_do_not_match_are_no_pair(names, refused):
    assert not re.search(r"--var \w+,", refused(dict.fromkeys(names, H.real), "several"))


def test_parts_as_integers_or_cells_and_a_phase(cells, refused):
    counts = (H * 1e7).round()
    source = {"Q": counts.imag.astype("i2"), "I": counts.real.astype("i2")}
    refused(source, "--var I,Q")
    assert_array_equal(read_channels(source, var="I,Q").channels, counts)
    source = {
        "Hi": cells((5, 3), lambda *at: H[at].imag),
        "Hr": cells((5, 3), lambda *at: H[at].real),
    }
    refused(source, "--var Hr,Hi")
    assert_array_equal(read_channels(source, var="Hr,Hi").channels, H)
    assert "not as a phase" in warned({"a": abs(H), "phase": np.angle(H)}, var="a,phase")


@pytest.mark.parametrize("place", [0, 2, 3])
def test_an_axis_of_size_two_is_first_offered_as_the_parts(place, saved, refused):
    source = saved(H=np.stack([H.real, H.imag], place))
    axes, channels = next(iter(followed(refused(source, "no default"), source).items()))
    assert axes.split(",").index("complex") == place
    assert_array_equal(channels, H)


def test_parts_with_draws_or_in_a_tuple(refused):
    draws = np.moveaxis(BAND, -1, 0)
    stack = ChannelStack(np.stack([draws.real, draws.imag], -1), axes="draw,user,bs,ant,complex")
    assert_array_equal(list(stack), draws)
    assert_array_equal(sb.load_channels((H.real, H.imag), axes="complex,user,bs,antenna"), H)
    assert_array_equal(sb.load_channels(H, axes="user,bs,antenna,complex"), H)
    refused(BAND.real, "complex only for two real parts", axes="user,bs,antenna,complex")
    refused(BAND[..., :2], "complex only for two real parts", axes="user,bs,antenna,complex")
    refused(FLAT.real[:, :7], "does not fit", axes="user,antenna,complex", antennas=1)


@pytest.mark.parametrize(
    ("axes", "matrix"),
    [
        ("user,antenna,complex", FLAT.copy().view(float)),
        ("user,complex,antenna", np.hstack([FLAT.real, FLAT.imag])),
    ],
)
def test_parts_side_by_side_in_a_real_matrix(axes, matrix, tmp_path):
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=",")
    for source in (matrix, tmp_path / "a.csv"):
        message = warned(source, antennas=4)
        assert "every value is real" in message
        assert_array_equal(followed(message, source, antennas=4)[axes], H)


@pytest.mark.parametrize("delays", ["tau", "path_delays"])
def test_an_impulse_response_is_pointed_out_and_summed(delays, saved):
    source = saved(a=BAND[None, :, None, ..., None], **{delays: np.ones((1, 5, 3, 6))})
    axes = re.search(r"impulse response.*--axes (\S+)", warned(source, var="a", axes="sionna"))[1]
    reading = read_channels(source, axes=axes)
    assert_allclose(reading.channels, BAND.sum(-1), rtol=1e-12)
    assert not reading.doubts


def test_delays_decide_what_is_offered(refused):
    source = {"run": {"a": BAND, "tau": np.ones((5, 3, 6))}}
    message = refused(source, "no default")
    assert_allclose(followed(message, source)["user,bs,antenna,path"], BAND.sum(-1))
    assert "subcarrier" not in message
    other_length = {"H": BAND, "tau": np.ones((5, 3, 7))}
    assert not read_channels(other_length, axes="user,bs,antenna,subcarrier", subcarrier=0).doubts


def test_links_may_differ_in_their_number_of_paths(cells):
    links = cells((5, 3), lambda user, bs: BAND[user, bs, :, : 2 + user])
    expected = [BAND[user, ..., : 2 + user].sum(-1) for user in range(5)]
    assert_allclose(sb.load_channels(links, axes="user,bs,antenna,path"), expected)


def test_cells_are_offered_as_their_tool_arranges_them(cells, tmp_path, refused):
    def per_bs(_, bs):
        return {"user": cells((1, 5), lambda _, user: {"channel": BAND[user, bs]})}

    for content, first in [
        (cells((1, 3), per_bs), "bs,user,antenna,subcarrier"),
        (cells((5, 3), lambda *link: BAND[link][None]), "quadriga"),
    ]:
        scipy.io.savemat(path := tmp_path / "a.mat", {"data": content})
        found = followed(refused(path, "no default"), path)
        assert next(iter(found)) == first
        assert_array_equal(found[first], H)
        assert {channels.shape[:2] for channels in found.values()} == {(5, 3)}


@pytest.mark.parametrize("batch", [(), (None,)])
def test_sionnas_uplink_is_offered(batch, refused):
    source = BAND.transpose(1, 2, 0, 3)[(*batch, ..., None, None, slice(None))]
    message = refused(source, "to 3, for 3 users, 5 BSs, 1 antenna")
    axes = "batch," * len(batch) + "bs,antenna,user,rx_antenna,time_step,subcarrier"
    assert_array_equal(followed(message, source)[axes], H)


@pytest.mark.parametrize(
    "unit", [np.array, np.complex64, np.log10, lambda x: np.int16(np.log(x) * 4)]
)
@pytest.mark.parametrize("scale", [1, 1e10])
def test_large_scale_gains_are_pointed_out(unit, scale):
    gains = unit(scale * np.geomspace(1e-21, 1e-7, 15).reshape(3, 5))
    message = warned(gains, axes="bs,user")
    assert re.search(r"large-scale gains.*--mean-gain linear\|db.*load_gains", message)
    assert f"warning: {message}" in ChannelStack(gains, axes="bs,user").notes


def test_one_link_is_never_offered_as_the_network(saved, refused):
    links = {f"channel_{n + 1:05}_Coeffs": BAND[n, :1] for n in range(2)}
    source = saved(**links, ChannelDims=np.array([[2.0, 1, 1, 1]]))
    assert "--var" not in refused(source, r"QuaDRiGa's own format.*\.fr\(")
    assert "QuaDRiGa's own format" in warned(source, var="channel_00001_Coeffs")
    assert "--var H" not in refused(saved(H1=H[:, 0], H2=H[:, 1]), "stack them")


def test_the_axes_of_a_planar_array_are_joined(cells, refused):
    planar, expected = BAND[..., :3], BAND[..., :3].reshape(5, 3, 12)
    offered = followed(refused(planar, "no default"), planar)
    assert_array_equal(offered["user,bs,antenna,antenna"], expected)
    for source, axes in [
        (planar.transpose(2, 0, 3, 1), "antenna,user,antenna,bs"),
        (planar.reshape(5, 3, 2, 2, 3), "user,bs,antenna,antenna,antenna"),
        (cells((5, 3), lambda *link: planar[link]), "user,bs,antenna,antenna"),
    ]:
        assert_array_equal(sb.load_channels(source, axes=axes), expected)


def test_several_files_or_a_folder(tmp_path, refused):
    for source in (tmp_path, [tmp_path / "a.npy", "b.npy"]):
        for reader in (sb.load_channels, ChannelStack):
            refused(source, "one file: stack the arrays", reader)
