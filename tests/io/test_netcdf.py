import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from sparsebeam.io.number_tables import read_matrix
from sparsebeam.io.reading import read_channels


@pytest.fixture
def saved(tmp_path):
    def save(values, dimensions, version=1, **attributes):
        with scipy.io.netcdf_file(tmp_path / "a.nc", "w", version=version) as file:
            for name, size in zip(dimensions.split(), values.shape, strict=True):
                file.createDimension(name, size)
            variable = file.createVariable("H", values.dtype, dimensions.split())
            variable[:] = values
            for name, value in attributes.items():
                setattr(variable, name, value)
        return tmp_path / "a.nc"

    return save


@pytest.mark.parametrize("version", [1, 2])
def test_dimensions_name_the_axes(version, saved, true):
    parts = np.stack([true.T.real, true.T.imag], axis=-1)
    reading = read_channels(saved(parts, "antenna ap ue complex", version))
    assert_array_equal(reading.channels, true)
    assert not reading.doubts
    path = saved(parts, "x y z ri")
    assert "assumed" in read_channels(path).doubts[0]
    assert_array_equal(read_channels(path, axes="antenna,bs,user").channels, true)


def test_packed_values_with_a_row_per_bs(saved):
    path = saved(np.array([[2, 4], [6, 8]], "i2"), "bs user", scale_factor=0.5)
    assert read_matrix(path).tolist() == [[1, 3], [2, 4]]


def test_missing_values_and_a_cut_file_are_refused(saved, refused):
    path = saved(np.array([[1.0, -9.0], [2.0, 3.0]]), "user bs", _FillValue=-9.0)
    refused(path, "missing values")
    path.write_bytes(path.read_bytes()[:-4])
    refused(path, "truncated or damaged")
