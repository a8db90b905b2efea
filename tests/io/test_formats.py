import io
import pickle
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, EXAMPLES

import sparsebeam as sb
from sparsebeam.io.formats import numpy_files
from sparsebeam.io.number_tables import read_matrix
from sparsebeam.io.reading import read_channels, read_positions

FILES = DATA / "files"


@pytest.mark.parametrize(
    "name", ["H_true.npy", "H_v6.mat", "H_v7.mat", "H_cell_v7.mat", "H_text.mat", "H_hdf5.h5"]
)
def test_samples_load_exactly_whatever_their_name(name, true, tmp_path):
    misnamed = tmp_path / "channels.csv"
    misnamed.write_bytes((FILES / name).read_bytes())
    for path in (FILES / name, str(misnamed)):
        channels = sb.load_channels(path)
        assert_array_equal(channels, true, strict=True)
        assert channels.flags.writeable and channels.flags.c_contiguous


def test_flat_samples_need_their_antennas(refused):
    single = sb.load_channels(FILES / "H_L1_v7.mat", antennas=1)
    assert_array_equal(single, np.load(FILES / "H_L1_true.npy"), strict=True)
    flat = sb.load_channels(FILES / "H_4x6_csvwrite.csv", antennas=2)
    assert_allclose(flat, np.load(FILES / "H_4x6_true.npy").reshape(4, 3, 2), rtol=1e-15)
    refused(FILES / "H_L1_v7.mat", r"--antennas 1 \(antennas=1\) for users x BSs")
    refused(FILES / "H_4x6_csvwrite.csv", "--antennas 2 for 3 x 2, --antennas 3 for 2 x 3")
    named = sb.load_channels(FILES / "H_L1_v7.mat", axes="user,bs,antenna")
    assert_array_equal(named, single, strict=True)


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save_mat(request, save_v73, tmp_path):
    def save(**variables):
        path = tmp_path / "channels.mat"
        if request.param == "v7.3":
            return save_v73(path, **variables)
        scipy.io.savemat(path, variables, do_compression=request.param == "v7")
        return path

    return save


def test_mat_arrays_of_each_type(save_mat, true):
    for array in (true, true.astype(np.complex64), true.real):
        path = save_mat(H=array, note="from the lab", gamma=5.0, mask=np.eye(3, dtype=bool))
        assert_array_equal(sb.load_channels(path), array)
    assert_array_equal(read_matrix(path, var="mask"), np.eye(3))


def test_mat_variable_in_a_struct(save_mat, true, refused):
    path = save_mat(run={"seed": 1.0, "net": {"H": true, "name": "a"}})
    assert "variable run.net.H" in read_channels(path).notes[0]
    for var in (None, "run", "run.net.H", "/run/net/H"):
        assert_array_equal(sb.load_channels(path, var=var), true)
    refused(path, r"no variable run\.H: .* one of run\.net\.H", var="run.H")
    refused(path, "run.net.name is (text|a MATLAB char)", var="run.net.name")


def test_mat_cells_with_blocked_links_and_unequal_antennas(save_mat, cells, true):
    expected = true.copy()
    expected[:, 1, 1] = expected[0, 0] = 0

    def link(user, bs):
        vector = expected[user, bs, : (2, 1, 2)[bs]]
        if (user, bs) == (0, 0):
            return np.zeros((0, 0))
        return vector[:, None] if user % 2 else vector[None, :]

    reading = read_channels(save_mat(H=cells((4, 3), link)))
    assert_array_equal(reading.channels, expected)
    assert reading.antennas == (2, 1, 2)
    assert "1 empty cell read as zero" in reading.notes


def test_mat_cells_that_disagree_are_refused(save_mat, cells, refused):
    refused(save_mat(H=cells((2, 2), lambda k, n: np.ones(k + 1))), "different numbers of antennas")
    refused(save_mat(H=cells((2, 2), lambda k, n: "a" if k else np.ones(2))), "must be alike")
    refused(save_mat(H=cells((2, 2), lambda k, n: np.ones((k + 1, 2)))), "also holds an array")


def test_deepmimo_as_matlab_keeps_it(save_mat, cells, true, refused):
    def bs(_, n):
        users = cells((1, 4), lambda _, k: {"channel": true[k, n][None], "loc": np.ones(3)})
        return {"user": users, "loc": np.zeros(3)}

    path = save_mat(DeepMIMO_dataset=cells((1, 3), bs))
    assert_array_equal(sb.load_channels(path, axes="deepmimo"), true)
    refused(path, "deepmimo")


def test_several_variables_are_listed(save_mat, true, refused):
    path = save_mat(H=true, G=2 * true, xy=np.ones((4, 2)))
    message = refused(path, r"several variables fit: .*--var \w \(var=")
    assert "H (4 x 3 x 2, complex)" in message and "G (" in message and "xy" not in message
    assert_array_equal(sb.load_channels(path, var="G"), 2 * true)


def test_real_and_imaginary_parts_in_two_variables(save_mat, true, refused):
    path = save_mat(H_im=true.imag, H_re=true.real)
    refused(path, "--var H_re,H_im")
    assert_array_equal(sb.load_channels(path, var="H_re,H_im"), true)


def test_mat_version_4_and_sparse(true, tmp_path, refused):
    scipy.io.savemat(tmp_path / "a.mat", {"H": true.reshape(4, 6)}, format="4")
    assert_array_equal(sb.load_channels(tmp_path / "a.mat", antennas=2), true)
    scipy.io.savemat(tmp_path / "b.mat", {"H": scipy.sparse.csc_array(np.eye(3))})
    refused(tmp_path / "b.mat", "H is a sparse matrix")


def test_a_matlab_string_in_the_workspace_is_passed_over(true, tmp_path, refused):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, text) for text in (b"label", b"MCOS", b"string"))
    sample = (FILES / "H_v6.mat").read_bytes()
    path = tmp_path / "workspace.mat"
    path.write_bytes(sample[:128] + element(14, flags + names + element(14, b"")) + sample[128:])
    assert_array_equal(sb.load_channels(path), true)
    refused(path, "label is a MATLAB object", var="label")


@pytest.mark.parametrize("name", ["testhdf5_7.4_GLNX86", "testdouble_6.1_SOL2"])
def test_files_that_matlab_itself_wrote(name):
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("SciPy is installed without its samples")
    assert_allclose(read_matrix(path), [np.arange(9) * np.pi / 4], strict=True)


@pytest.mark.filterwarnings("ignore:.*fits both ways")
def test_every_kind_of_variable_from_octave(octave, true, tmp_path, refused):
    octave(
        f"""
        load('{FILES / "H_v7.mat"}'); s.in.H = H; s.label = "é\\n# name: H\\n# type: cell";
        C = num2cell(H, 3); runs = struct('H', {{H, 2 * H}});
        flat = reshape(permute(H, [1 3 2]), 4, 6);
        R = single(real(H)); mask = logical([1 0 1; 0 1 1]); unit = eye(2);
        small = int8([1 2; 3 4]);
        none = zeros(0, 3); span = 1:3; S = sparse(2, 2); f = @(x) x + gamma_dB; global G; G = H;
        save -text text.mat; clear f; save -hdf5 hdf5.mat; save -v7 v7.mat;
        save -binary binary.mat H; save -zip zipped.mat H;
        P = real(flat); save -ascii -double P.txt P;
        """,
        tmp_path,
    )
    for path in (tmp_path / "text.mat", tmp_path / "hdf5.mat", tmp_path / "v7.mat"):
        for var in ("H", "s.in.H", "C", "G"):
            assert_array_equal(sb.load_channels(path, var=var), true, f"{path.name} {var}")
        second = sb.load_channels(path, var="runs.H", axes="batch,user,bs,antenna", batch=1)
        assert_array_equal(second, 2 * true)
        assert_array_equal(sb.load_channels(path, var="flat", antennas=2), true)
        assert_array_equal(sb.load_channels(path, var="R"), true.real.astype(np.float32))
        assert_array_equal(read_matrix(path, var="mask"), [[1, 0, 1], [0, 1, 1]])
        assert_array_equal(read_matrix(path, var="unit"), np.eye(2))
        assert_array_equal(read_matrix(path, var="small"), [[1, 2], [3, 4]])
        assert read_matrix(path, var="noise_dBm").item() == -94
        refused(path, "several variables fit")
        refused(path, "empty axis", var="none")
        refused(path, "sparse", var="S")
    assert_allclose(sb.load_channels(tmp_path / "P.txt", antennas=2), true.real, rtol=1e-15)
    refused(tmp_path / "binary.mat", "Octave's binary format")
    refused(tmp_path / "zipped.mat", "unpack it")


def test_plain_hdf5_keeps_its_axes(true, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["run 1.5/H"] = true
        file["parts/real"], file["parts/imag"] = true.real, true.imag
        file["record"] = true.view([("re", "f8"), ("im", "f8")]).astype(
            [("re", ">f8"), ("im", ">f8")]
        )
        file["reversed"] = true.T
    for var in ("run 1.5/H", "/run 1.5/H", "parts", "record"):
        reading = read_channels(path, var=var)
        assert_array_equal(reading.channels, true)
        assert "in reverse" in reading.notes[0]
    assert_array_equal(sb.load_channels(path, var="reversed", axes="antenna,bs,user"), true)


def test_hdf5_never_reads_another_file(true, tmp_path, refused):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["H"] = true
    true.tofile(raw := tmp_path / "raw.bin")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "H")
        file["detour"] = h5py.SoftLink("/link")
        file.create_dataset("raw", true.shape, true.dtype, external=[(raw, 0, true.nbytes)])
        layout = h5py.VirtualLayout(true.shape, true.dtype)
        layout[:] = h5py.VirtualSource(other, "H", true.shape)
        file.create_virtual_dataset("virtual", layout)
    for var in (None, "link", "raw", "virtual"):
        refused(path, "another file", var=var)
    refused(path, "a link to /link", var="detour")


def test_hdf5_oddities(true, tmp_path, refused):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("unwritten", true.shape, true.dtype)
        file["loop/again"] = file.require_group("loop")
        itself = file.create_dataset("itself", (1, 1), h5py.ref_dtype)
        itself[0, 0] = itself.ref
    refused(path, "never written", var="unwritten")
    refused(path, "nested more than", var="loop")
    refused(path, "nested more than", var="itself")


@given(data=st.data(), save=st.sampled_from([np.save, np.savez, np.savez_compressed]))
def test_numpy_files_read_in_part_equal_numpys_slices(data, save, tmp_path, monkeypatch):
    monkeypatch.setattr(numpy_files, "_PIECE_BYTES", data.draw(st.sampled_from([1, 100, 2**22])))
    names = data.draw(st.permutations(["user", "bs", "antenna", "subcarrier", "batch"]))
    shape = data.draw(st.tuples(*[st.integers(1, 4)] * 5))
    dtype = np.dtype(data.draw(st.sampled_from(["<c16", ">c8", "<f4", ">i2", "<f2"])))
    array = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j if dtype.kind == "c" else 1)
    array = array.astype(dtype, order=data.draw(st.sampled_from("CF")))
    with (path := tmp_path / "a").open("wb") as stream:
        save(stream, array)
    picks = {
        n: data.draw(st.integers(0, shape[names.index(n)] - 1)) for n in ("subcarrier", "batch")
    }
    ordered = array.transpose(
        [names.index(n) for n in ("subcarrier", "batch", "user", "bs", "antenna")]
    )
    assert_array_equal(sb.load_channels(path, axes=names, **picks), ordered[tuple(picks.values())])


class Trap:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(true, tmp_path, refused):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", H=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    with zipfile.ZipFile(tmp_path / "d.pt", "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy", "d.pt"):
        refused(tmp_path / name, "pickle")
    np.savez(tmp_path / "e.npz", settings=trap, H=true)
    assert_array_equal(sb.load_channels(tmp_path / "e.npz"), true)
    assert not (tmp_path / "sprung").exists()


def test_files_that_are_not_channels_are_named(tmp_path, refused):
    refused(tmp_path / "missing.npy", "missing.npy does not exist")
    refused(tmp_path, "is a folder")
    refused("x" * 5000, "cannot read|does not exist")
    refused(io.BytesIO(b"1,2"), "name of a file")
    refused(EXAMPLES / "munich_7x4x16_pos.npz", "--var")
    with zipfile.ZipFile(workbook := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    for content, cause in [
        (b"", "is empty"),
        (workbook.getvalue(), "save the sheet as CSV"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html>", "web page"),
        (b'{"H": [[1]]}', "JSON"),
        (bytes(range(256)), "format is unknown"),
    ]:
        (path := tmp_path / "H.mat").write_bytes(content)
        assert refused(path, cause).count("H.mat") == 1


def test_positions(true, tmp_path, refused):
    with np.load(EXAMPLES / "munich_7x4x16_pos.npz") as file:
        stored = dict(file)
    bs_xy_m, user_xy_m = read_positions(EXAMPLES / "munich_7x4x16_pos.npz")
    assert_array_equal(bs_xy_m, stored["bs_pos"][:, :2])
    assert_array_equal(user_xy_m, stored["ue_pos"][:, :2])
    quadriga = {"tx_position": stored["bs_pos"][:3].T, "rx_position": stored["ue_pos"][:4].T}
    scipy.io.savemat(tmp_path / "a.mat", {"H": true.real, **quadriga})
    reading = read_channels(tmp_path / "a.mat")
    assert_array_equal(reading.positions[0], bs_xy_m[:3])
    assert_array_equal(reading.positions[1], user_xy_m[:4])
    assert read_channels(FILES / "H_v7.mat").positions is None
    refused(FILES / "H_v7.mat", "save bs_pos and ue_pos", read_positions)
    np.savez(tmp_path / "b.npz", bs_pos=[[0, np.nan]], ue_pos=[[0, 0]])
    refused(tmp_path / "b.npz", "bs_pos holds NaN", read_positions)


def test_a_matrix_must_be_real_and_unambiguous(refused):
    refused(FILES / "H_4x6_true.npy", "not a table of real numbers", read_matrix)
    refused(FILES / "H_v7.mat", "fit: gamma_dB .* noise_dBm.* with .*mat:gamma_dB$", read_matrix)


def test_reading_npy_imports_nothing_heavy():
    code = (
        f"import sys, sparsebeam as sb; sb.load_channels({str(FILES / 'H_true.npy')!r});"
        "print(sorted({'scipy', 'h5py', 'numba', 'torch', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
