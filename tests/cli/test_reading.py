"""Files that are easily misread, through the command."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from support import DATA

import sparsebeam as sb

T = "--sinr-db 5 --noise-dbm 0"
CF = f"{T} --conjugate --axes antenna,draw,user --antennas 2"
H = "H_true.npy --noise-dbm -94"


@pytest.fixture
def run(command):
    for file in [*(DATA / "faults").glob("*.*"), DATA / "files" / "H_true.npy"]:
        shutil.copy(file, ".")
    return lambda words: command(f"solve {words} --json")


@pytest.mark.parametrize(
    ("given", "targets"),
    [
        ("sinr_sorted.csv", "10, 5, 3, 1"),
        ("users_table.csv:sinr_db", "10, 5, 3, 1"),
        ("decimal_commas.csv", "10.5, -3.25, 0.5, 1"),
        ("'[4 3 2 1]'", "4, 3, 2, 1"),
    ],
)
def test_a_list_is_read_and_echoed(run, given, targets):
    done = run(f"{H} --sinr-db {given}")
    assert f"--sinr-db: read as {targets}\n" in done.err
    assert_allclose(done.record["sinr_db"], np.array(targets.split(","), float), atol=1e-5)


def test_a_list_with_several_columns_names_them(run):
    run(f"{H} --sinr-db users_table.csv").assert_refused("as with users_table.csv:sinr_db")
    run(f"{H} --sinr-db users_table.csv:sinr").assert_refused("has sinr_db, noise_dbm")


def test_the_user_column_orders_a_matrix(run):
    assert "in the order of their labels" in run(f"matrix_sorted.csv --antennas 1 {T}").err
    assert sb.load_channels("matrix_sorted.csv", antennas=1)[:, 0, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("long_label.csv --antennas 2", ["3 users, 2 BSs"]),
        ("total_row.csv --antennas 2", ["3 users, 2 BSs", "skipped as a total: line 5"]),
        ("pandas_header_false.csv --antennas 1", ["4 users, 6 BSs", "warning: column 1"]),
        ("classic.nc --var re,im --antennas 1", ["2 users, 4 BSs", "[user, bs] = 2 x 4\n"]),
    ],
)
def test_what_was_read_is_said(run, words, said):
    done = run(f"{words} {T}")
    assert done.status in (0, 1)
    assert [text for text in said if text not in done.err] == []


def test_an_assumed_order_of_axes_is_a_warning(run):
    done = run(f"cellfree.mat {T} --conjugate --method full-cooperation")
    assert re.search("warning: the order .user, bs, antenna. is assumed.* --axes", done.err)
    with pytest.warns(UserWarning, match="order .* is assumed"):
        sb.load_channels("cellfree.mat")


def test_a_cell_free_array_with_its_axes(run):
    done = run(f"cellfree.mat {CF} --draw 0")
    assert "warning" not in done.err and done.record["num_links"] == 4
    assert done.record["power_mw"] == pytest.approx(4.6236, abs=1e-4)
    other = run(f"cellfree.mat {CF.replace('draw', 'realization')} --draw 3")
    assert "draw 3 of 10" in other.err and other.record["power_mw"] != done.record["power_mw"]


def test_a_table_with_a_row_per_bs_is_transposed(run):
    done = run(f"cellfree.mat {CF} --allowed-links cellfree.mat:D")
    assert "read as [bs, user] = 8 x 4, and transposed" in done.err
    assert (np.array(done.record["links"]) <= loadmat("cellfree.mat")["D"].T).all()
    wrong = run(f"cellfree.mat {CF} --allowed-links cellfree.mat:D --table-axes user,bs")
    wrong.assert_refused("has shape (8, 4)")


def test_a_square_table_is_settled_by_a_flag(run):
    words = f"cellfree_square.mat {CF} --allowed-links cellfree_square.mat:D"
    assert re.search("warning: .* fits both ways.* --table-axes bs,user", run(words).err)
    for axes, objective in [("bs,user", 7.48777), ("user,bs", 7.53346)]:
        done = run(f"{words} --table-axes {axes}")
        assert "both ways" not in done.err
        assert done.record["objective"] == pytest.approx(objective, abs=1e-5)
    run(f"{words} --table-axes ap").assert_refused("give user,bs or bs,user")
    run(f"cellfree.mat {CF} --table-axes bs,user").assert_refused("is for a table")


def test_a_square_table_is_settled_by_its_header(solve):
    Path("D.csv").write_text("ap,ue0,ue1,ue2\n2,0,0,1\n0,1,1,1\n1,0,1,1\n")
    done = solve("--allowed-links D.csv")
    assert "read [user, bs] as 1, 0, 0; 1, 1, 0; 1, 1, 1" in done.out
    assert "both ways" not in done.out


def test_the_networks_size_tells_a_total_from_a_sum_by_chance(solve):
    for rows, targets in [("Mill,10", "5, 5, 10"), ("Mill,2\nGesamt,12", "5, 5, 2")]:
        Path("targets.csv").write_text(f"site,sinr\nHall,5\nPark,5\n{rows}")
        done = solve("--sinr-db targets.csv")
        assert f"--sinr-db: read as {targets}\n" in done.out
        assert ("skipped as a total" in done.out) == ("Gesamt" in rows)


def test_an_emptied_column_is_not_broadcast_in_silence(solve):
    Path("error.csv").write_text("0,\n0,\n0,\n")
    done = solve("--csi-error-var error.csv")
    assert "warning: --csi-error-var: skipped as empty: column 2" in done.out


def test_users_split_by_cell(run):
    axes = "antenna,user,cell,bs"
    assert_array_equal(sb.load_channels("percell.mat", axes=axes), np.load("percell_ok.npy"))
    done = run(f"percell.mat {T} --axes {axes}")
    assert "cell after cell" in done.err
    assert done.record["objective"] == pytest.approx(7.94946, abs=1e-5)


def test_no_axis_is_invented_in_silence(run):
    done = run(f"stacked.mat {T} --axes user,rx_antenna,antenna --rx-antenna 0")
    done.assert_refused("does not fit the 3 axes")
    with pytest.warns(UserWarning, match="stores no axis for bs"):
        sb.load_channels("stacked.mat", axes="user,antenna,bs")


def test_only_layouts_that_load_are_offered(run):
    done = run(f"unequal.mat {T}")
    assert re.findall(r"--axes (\w\S*)", done.err) == ["bs,antenna,user"]
    assert "3 BSs, 3 to 8 antennas" in run(f"unequal.mat {T} --axes bs,antenna,user").err


def test_a_single_bs_is_offered(run):
    run(f"onebs.mat {T} --axes rx_antenna,antenna,user").assert_refused("--antennas 64 for one BS")


def test_several_files_or_a_folder_are_to_be_stacked(run):
    for files in ("H.npy H_true.npy", "H.npy H_true.npy percell_ok.npy", "."):
        run(f"{files} {T}").assert_refused("one file: stack the arrays")
    run(f"H.npy {T} 7").assert_refused("unexpected extra argument")


def test_a_hint_gives_the_design_of_the_plain_file(run, channels):
    np.save("parts.npy", np.stack([channels.real, channels.imag], axis=-1))
    words = "--sinr-db 5 --noise-dbm -132 --method full-cooperation"
    hint = re.search(r"--axes \w\S*", run(f"parts.npy {words}").err)[0]
    power_mw = run(f"H.npy {words}").record["power_mw"]
    assert run(f"parts.npy {words} {hint}").record["power_mw"] == power_mw
