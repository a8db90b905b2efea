"""Damaged and oversized files: one clear line, never a traceback, a crash or a hang."""

import io
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import DATA

import sparsebeam as sb
from sparsebeam.io.formats import isolation
from sparsebeam.io.limits import MAX_TEXT_BYTES
from sparsebeam.io.reading import read_channels

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* it with --axes")

FILES = DATA / "files"
CHANNEL_FILES = ["H_true.npy", "H_v6.mat", "H_v7.mat", "H_cell_v7.mat", "H_hdf5.h5", "H_text.mat"]
TABLES = ["H_4x6_csvwrite.csv", "long.csv"]
SOLUTIONS = ["v1.mat", "v1.npz", "v1.json"]


@pytest.fixture(scope="module")
def intact(true, save_v73, cells, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    np.savez_compressed(folder / "H.npz", H=true, gamma=5)
    save_v73(folder / "v73.mat", s={"H": cells((4, 3), lambda k, n: true[k, n])})
    rows = [f"{k},{n},{a},{z.real},{z.imag}\n" for (k, n, a), z in np.ndenumerate(true)]
    (folder / "long.csv").write_text("user,bs,antenna,re,im\n" + "".join(rows))
    paths = [*folder.iterdir(), *FILES.iterdir(), *(DATA / "solutions").iterdir()]
    return {path.name: path.read_bytes() for path in paths}


def damage(data, rng):
    """Change, drop or repeat a few bytes, mostly where the file has content."""
    data, places = bytearray(data), np.flatnonzero(np.frombuffer(data, np.uint8))
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, span = rng.choice(places) + rng.choice([0, 0, 1, 3]), rng.integers(1, 20)
        byte = bytes([rng.choice([0, 1, 127, 255, rng.integers(256), *b'9,.-e\n#"'])])
        data[at : at + 1] = [byte, byte, byte, b"", data[at : at + span]][rng.integers(5)]
    return data


@pytest.mark.parametrize("name", [*CHANNEL_FILES, "H.npz", "v73.mat", *TABLES, *SOLUTIONS])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
@pytest.mark.slow
def test_damage_gives_a_result_or_one_line(name, seed, intact, tmp_path):
    (path := tmp_path / name).write_bytes(damage(intact[name], np.random.default_rng(seed)))
    try:
        result = sb.load_solution(path) if name in SOLUTIONS else read_channels(path, antennas=2)
    except sb.InputError as error:
        assert str(error).isprintable() and str(error).startswith(str(path))
    else:
        values = result.beamformers if name in SOLUTIONS else result.channels
        assert values.ndim == 3 and np.isfinite(values).all()


@pytest.mark.parametrize("name", [*CHANNEL_FILES, "H.npz", "v73.mat"])
def test_a_truncated_file_never_gives_other_values(name, intact, true, tmp_path):
    for length in np.linspace(0, len(intact[name]) - 1, 40, dtype=int):
        (path := tmp_path / name).write_bytes(intact[name][:length])
        try:
            assert_array_equal(read_channels(path).channels, true)
        except sb.InputError as error:
            assert length < 64 or "truncated" in str(error)


PIECES = [
    *'0 1 2 -1.5e-3 1e999 nan i + ( ) , ; . " # #1 user bs antenna re im sep= é'.split(),  # noqa: SIM905
    *["\n", "\n", "\t", " ", "user,bs,antenna,re,im\n", "0,0,0,1,2\n", "# name: H\n"],
    *[f"# type: {kind}\n" for kind in ("matrix", "cell", "scalar struct", "string")],
    *[f"# {key}: 2\n" for key in ("rows", "columns", "ndims", "length", "elements")],
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_a_result_or_one_line(tmp_path, pieces):
    (path := tmp_path / "a.txt").write_text("".join(pieces), encoding="utf-8")
    try:
        assert np.isfinite(read_channels(path, antennas=1).channels).all()
    except sb.InputError as error:
        assert str(error).isprintable()


def test_an_archives_checksum_covers_the_part_that_is_skipped(tmp_path, refused):
    np.savez(path := tmp_path / "a.npz", H=np.ones((2, 4000, 1, 1)))
    data = bytearray(path.read_bytes())
    data[len(data) // 4] ^= 1
    path.write_bytes(data)
    for batch in (0, 1):
        refused(path, "damaged", axes="batch,user,bs,antenna", batch=batch)


def test_an_archive_member_that_lost_its_name(true, tmp_path, refused):
    np.savez(path := tmp_path / "a.npz", gamma=5, H=true)
    path.write_bytes(path.read_bytes().replace(b"H.npy", b"\0.npy"))
    refused(path, "gamma", var="H")


def test_a_crash_of_the_reader_is_survived(true):
    with pytest.raises(sb.InputError, match="its reader crashed"):
        isolation.isolated(0, os.abort)
    assert sb.load_channels(FILES / "H_v6.mat").shape == true.shape


@pytest.mark.parametrize("imaginary", [False, True])
def test_a_data_type_that_scipy_would_look_up_unchecked(true, tmp_path, refused, imaginary):
    data = bytearray((FILES / "H_v6.mat").read_bytes())
    data[place := 184 + imaginary * (8 + 8 * true.size) + 1] = 16
    assert data[place - 1] == 9  # doubles
    (path := tmp_path / "a.mat").write_bytes(data)
    refused(path, "damaged")
    assert_array_equal(sb.load_channels(FILES / "H_v6.mat"), true)


def test_an_endless_loop_in_hdf5_is_ended(true, tmp_path, refused, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["H"] = true
        file["H"].attrs["MATLAB_class"] = "double"
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 64] = bytes(48)  # An entry of no length, which HDF5 never gets past.
    path.write_bytes(data)
    monkeypatch.setattr(isolation, "STALL_S", 0.3)
    refused(path, "damaged")


def test_threads_share_the_worker_and_follow_the_working_folder(true, monkeypatch):
    sb.load_channels(FILES / "H_v7.mat")
    monkeypatch.chdir(FILES)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(sb.load_channels, ["H_v7.mat", "H_hdf5.h5"] * 6))
    assert_array_equal(results, [true] * 12)


def test_where_no_second_python_can_start_files_still_load(true, monkeypatch):
    monkeypatch.setattr(isolation, "_worker", None)
    monkeypatch.setattr(sys, "executable", "MATLAB")
    assert isolation.isolated(0, os.getpid) == os.getpid()
    assert_array_equal(sb.load_channels(FILES / "H_v7.mat"), true)


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def mat_claiming(path, value, shape, claimed):
    """A compressed MAT-file in which one array's size is replaced."""
    scipy.io.savemat(stream := io.BytesIO(), {"H": value})
    pack = partial(struct.pack, f"<{len(shape)}i")
    body = zlib.compress(stream.getvalue()[128:].replace(pack(*shape), pack(*claimed)))
    path.write_bytes(stream.getvalue()[:128] + struct.pack("<II", 15, len(body)) + body)


CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from sparsebeam import InputError
from sparsebeam.io.reading import read_channels
answers = {}
for name, keywords in json.loads(sys.argv[1]).items():
    try:
        answers[name] = read_channels(name, **keywords).channels.real.tolist()
    except InputError as error:
        answers[name] = str(error)
print(json.dumps(answers))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and a cap on memory")
def test_sizes_under_a_memory_cap_of_2_gb(cells, tmp_path):
    huge, wide = (4000, 4000, 64), (2, 1, 3, 2, 1, 2**25)  # 16 GB and 6 GB.
    (tmp_path / "claims.npy").write_bytes(npy_header(huge))
    with (tmp_path / "huge.npy").open("wb") as stream:
        stream.truncate(stream.write(npy_header(huge)) + 16 * np.prod(huge))
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", npy_header(wide) + bytes(10**5))
        archive.infolist()[0].file_size = len(npy_header(wide)) + 16 * int(np.prod(wide))
    mat_claiming(tmp_path / "huge.mat", np.ones((3, 5, 7)), (3, 5, 7), huge)
    grid = cells((3, 5), lambda *_: np.ones(2))
    mat_claiming(tmp_path / "cells.mat", grid, (3, 5), (30_000, 30_000))
    mat_claiming(tmp_path / "nested.mat", {"inner": grid}, (3, 5), (30_000, 30_000))
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", huge, complex, chunks=(1, 1, 64))[0, 0] = 1
    octave = "# name: H\n# type: {}\n# rows: 90000\n# columns: 90000\n"
    (tmp_path / "matrix.txt").write_text(octave.format("matrix"))
    (tmp_path / "cell.txt").write_text(octave.format("cell"))
    (tmp_path / "long.csv").write_text(
        "user,bs,antenna,re,im\n" + "".join(f"{n},{n},{n},1,1\n" for n in range(1000))
    )
    with (tmp_path / "text.csv").open("w") as stream:
        stream.write("1,2\n" * 2000)
        stream.truncate(MAX_TEXT_BYTES + 1)
    too_large = {path.name: {} for path in tmp_path.iterdir()}

    values = np.arange(1.0, 13.0).reshape(2, 3, 2)
    with (tmp_path / "wide.npy").open("wb") as stream:
        start = stream.write(npy_header(wide))
        for number, value in enumerate(values.flat):
            stream.seek(start + 16 * (number * wide[-1] + 77))
            stream.write(np.complex128(value).tobytes())
        stream.truncate(start + 16 * np.prod(wide))
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        dataset = file.create_dataset("H", wide, complex, chunks=(*wide[:-1], 16))
        dataset[:, 0, :, :, 0, 77] = values + 0j
    in_part = {name: {"subcarrier": 77} for name in ("wide.npy", "wide.h5")}

    command = [sys.executable, "-c", CAPPED, json.dumps(too_large | in_part)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    answers = json.loads(subprocess.check_output(command, cwd=tmp_path, env=env, timeout=120))
    for name in too_large:
        assert any(word in answers[name] for word in ("limit", "claims", "too large")), name
    assert [answers[name] for name in in_part] == [values.tolist()] * 2


@pytest.mark.parametrize(
    "resource",
    ["raise ImportError", "RLIMIT_CORE = 4\ndef setrlimit(*_): raise ValueError"],
    ids=["Windows has no such module", "macOS refuses the cap"],
)
def test_memory_is_capped_where_the_system_does_not(
    resource, cells, tmp_path, refused, monkeypatch
):
    (tmp_path / "resource.py").write_text(resource)
    grid = cells((3, 5), lambda *_: np.ones(2))
    # SciPy fills 1.2 GB for these cells, before it finds that they are not there.
    mat_claiming(tmp_path / "nested.mat", {"inner": grid}, (3, 5), (10_000, 15_000))
    assert sb.load_channels(FILES / "H_v7.mat").shape == (4, 3, 2)  # with the true `resource`
    isolation._stop()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "_MEMORY_CAP_BYTES", 200e6)
    assert sb.load_channels(FILES / "H_v7.mat").shape == (4, 3, 2)
    refused(tmp_path / "nested.mat", "too large for the memory")
    assert isolation._worker is None


def test_a_network_of_a_thousand_bss_is_well_inside_the_limits():
    channels = np.broadcast_to(np.complex64(1e-5j), (250, 1000, 4))
    assert read_channels(channels).summary.startswith("250 users, 1000 BSs, 4 antennas")
