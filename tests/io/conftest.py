import itertools
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from support import DATA

import sparsebeam as sb
from sparsebeam.io.reading import read_channels

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def true():
    """The 4 users, 3 BSs and 2 antennas that the H_* samples hold."""
    channels = np.load(DATA / "files" / "H_true.npy")
    channels.setflags(write=False)
    return channels


@pytest.fixture(scope="session")
def refused():
    """Assert that a source is refused in one line that matches a pattern."""

    def check(source, pattern, reader=read_channels, **keywords):
        with pytest.raises(sb.InputError, match=pattern) as caught:
            reader(source, **keywords)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return check


@pytest.fixture(scope="session")
def octave():
    if not (program := shutil.which("octave-cli") or shutil.which("octave")):
        pytest.skip("Octave is not installed")

    def run(code, folder, env=None):
        command = [program, "--norc", "--quiet", "--eval", code]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def save_v73():
    """Write variables in the HDF5 layout of MATLAB's `save -v7.3`."""

    def save(path, **variables):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                _write_v73(file, name, value)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\x00\x02IM")
        return path

    return save


def _write_v73(group, name, value):
    if isinstance(value, dict):
        item, matlab_class = group.create_group(name), "struct"
        for field, member in value.items():
            _write_v73(item, field, member)
    elif isinstance(value, str):
        item = group.create_dataset(name, data=np.array([[ord(c)] for c in value], dtype="u2"))
        matlab_class = "char"
    elif (array := np.array(value, ndmin=2)).size == 0:
        item, matlab_class = group.create_dataset(name, data=np.array(array.shape, "u8")), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    elif array.dtype == object:
        pool, references = group.file.require_group("#refs#"), []
        for member in array.T.flat:
            references.append(_write_v73(pool, f"r{next(_NUMBERS)}", member).ref)
        data = np.array(references, dtype=h5py.ref_dtype).reshape(array.T.shape)
        item, matlab_class = group.create_dataset(name, data=data), "cell"
    else:
        matlab_class = {"f": "single", "d": "double", "?": "logical"}[array.real.dtype.char]
        data = np.ascontiguousarray(array.T, dtype="u1" if array.dtype == bool else None)
        if data.dtype.kind == "c":
            data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
        item = group.create_dataset(name, data=data, compression="gzip" if data.size > 9 else None)
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return item


@pytest.fixture(scope="session")
def cells():
    """A cell array of the given shape, holding `content(*index)`."""

    def make(shape, content):
        array = np.empty(shape, dtype=object)
        for index in np.ndindex(shape):
            array[index] = content(*index)
        return array

    return make
