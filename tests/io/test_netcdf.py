import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import sparsebeam as sb
from sparsebeam.io.number_tables import read_matrix
from sparsebeam.io.reading import read_channels


def save_classic(path, values, dimensions, version, attributes):
    with scipy.io.netcdf_file(path, "w", version=version) as file:
        for name, size in zip(dimensions, values.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("H", values.dtype, dimensions)
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)


def save_version_4(path, values, dimensions, attributes):
    """As the NetCDF library lays it out in HDF5."""
    with h5py.File(path, "w") as file:
        file["H"] = values
        for axis, name in enumerate(dimensions):
            scale = file.create_dataset(name, values.shape[axis], "f4")
            scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
            scale.attrs["_Netcdf4Dimid"] = axis
            file["H"].dims[axis].attach_scale(scale)
        for name, value in attributes.items():
            file["H"].attrs[name] = value if isinstance(value, str) else np.atleast_1d(value)


@pytest.fixture(params=[1, 2, 4])
def saved(request, tmp_path):
    def save(values, dimensions, **attributes):
        if request.param == 4:
            save_version_4(tmp_path / "a.nc", values, dimensions.split(), attributes)
        else:
            save_classic(tmp_path / "a.nc", values, dimensions.split(), request.param, attributes)
        return tmp_path / "a.nc"

    return save


def test_dimensions_name_the_axes(saved, true):
    parts = np.stack([true.T.real, true.T.imag], axis=-1)
    reading = read_channels(saved(parts, "antenna ap ue complex"))
    assert_array_equal(reading.channels, true)
    assert not reading.doubts and "plain HDF5" not in str(reading.notes)
    path = saved(parts, "x y z ri")
    assert "assumed" in read_channels(path).doubts[0]
    assert_array_equal(read_channels(path, axes="antenna,bs,user").channels, true)


def test_some_named_dimensions_rule_out_other_orders(saved, true, refused):
    parts = np.stack([true.real, true.imag]).swapaxes(1, 2)
    path = saved(parts, "re_im n_bs numUsers element")
    assert refused(path, r"--axes bs,user,antenna \(4 users, 3 BSs").count("users") == 1
    assert_array_equal(read_channels(path, axes="bs,user,antenna").channels, true)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4"])
def test_packed_values(dtype, saved):
    counts, scale = np.array([[-127, 0], [5, 127]], dtype), np.float64(3e-7)
    path = saved(counts, "user bs", scale_factor=scale, add_offset=scale / 2)
    assert_allclose(read_matrix(path), (counts + 0.5) * scale, rtol=1e-12)
    assert_array_equal(read_matrix(saved(counts, "user bs", add_offset=0.5)), counts + 0.5)


def test_unsigned_bytes(saved):
    path = saved(np.array([[-56, 3]], "i1"), "user bs", _Unsigned="true")
    assert read_matrix(path).tolist() == [[200, 3]]


@pytest.mark.parametrize("ends", [np.int8([3, -56]), np.int16([3, 200])])
def test_unsigned_bytes_keep_their_valid_range(ends, saved, refused):
    marks = {"_Unsigned": "true", "valid_range": ends}
    assert read_matrix(saved(np.int8([[-56, 3]]), "user bs", **marks)).tolist() == [[200, 3]]
    for outside in (-55, 2):
        refused(saved(np.int8([[outside, 3]]), "user bs", **marks), "valid range")
        path = saved(np.int8([[outside, 3]]), "user bs", **marks)
        refused(path, "valid range", sb.load_gains, unit="linear")


@pytest.mark.parametrize("dimensions", ["rrh user", "cell user", "n_ap n_ue", "TRP k", "tx rx"])
def test_dimensions_order_gains_whose_fill_value_is_not_heard(dimensions, saved):
    marks = {"scale_factor": 0.5, "_FillValue": np.int16(1)}
    path = saved(np.int16([[-200, 1], [-180, -160]]), dimensions, **marks)
    assert_allclose(sb.load_gains(path, "db"), [[1e-10, 1e-9], [0, 1e-8]])


def test_received_power_is_told_by_its_units(saved, refused):
    path = saved(np.array([[-70.0, -80]]), "user bs", units="dBm")
    refused(path, "subtract", sb.load_gains, unit="db")


@pytest.mark.parametrize(
    ("dtype", "value", "attributes"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("f8", 9.969209968386869e36, {"_FillValue": np.nan}),
        ("i2", -32767, {"scale_factor": 0.5}),
        ("i4", -2147483647, {}),
        ("i1", -5, {"_FillValue": np.int8(-5)}),
        ("f4", -999.9, {"missing_value": np.float64([-1, -999.9])}),
        ("i2", 101, {"valid_range": np.int16([0, 100]), "scale_factor": 0.5}),
        ("f8", -1, {"valid_min": 0.0}),
    ],
)
def test_a_missing_value_spoils_only_its_own_draw(dtype, value, attributes, saved, refused):
    path = saved(np.array([[[2, 4]], [[2, value]]], dtype), "draw user bs", **attributes)
    refused(path, "H has missing values|is NaN", draw=1)
    expected = np.multiply([2, 4], attributes.get("scale_factor", 1))
    assert_array_equal(read_channels(path, draw=0).channels.ravel(), expected)


@pytest.mark.parametrize("dtype", ["u2", "u4", "u8", "i8"])
def test_default_fills_of_the_types_of_version_4(dtype, tmp_path, refused):
    fill = {"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614, "i8": -9223372036854775806}
    save_version_4(path := tmp_path / "a.nc", np.array([[1, fill[dtype]]], dtype), ["ue", "bs"], {})
    refused(path, "missing values")


def test_records_that_were_never_appended_are_missing(tmp_path, refused):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file["user"], file["H"] = np.arange(4), np.ones((3, 2))
        file["H"].dims[0].attach_scale(file["user"])
    refused(path, "missing values", var="H")


def test_a_fill_value_of_its_own_frees_the_default(saved):
    path = saved(np.array([[-32767, 1]], "i2"), "user bs", _FillValue=np.int16(-32768))
    assert read_matrix(path).tolist() == [[-32767, 1]]


def test_packed_values_with_a_row_per_bs(saved):
    path = saved(np.array([[2, 4], [6, 8]], "i2"), "bs user", scale_factor=0.5)
    assert read_matrix(path).tolist() == [[1, 3], [2, 4]]


def test_missing_values_and_a_cut_file_are_refused(saved, refused):
    path = saved(np.array([[1.0, -9.0], [2.0, 3.0]]), "user bs", _FillValue=-9.0)
    refused(path, "is NaN")
    path.write_bytes(path.read_bytes()[:-4])
    refused(path, "truncated or damaged")
