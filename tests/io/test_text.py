import codecs
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from support import DATA

import sparsebeam as sb
from sparsebeam.io.files import read_text
from sparsebeam.io.number_tables import read_matrix, read_numbers
from sparsebeam.io.reading import read_channels

ENCODINGS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
}
HABITS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub("[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "excel hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Channels from BS to user, 3 March 2025\n\n" + text,
    "title with a year": lambda text: "Measured channels,2025,,,\n" + text,
    "title that begins with a year": lambda text: "2025 campaign\n" + text,
    "title above spaces": lambda text: "channel from BS to user\n" + text.replace(",", " "),
    "comments": lambda text: f"% 1,2,3\n{text}# the end\n",
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,,,,\n \n"),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n"),
    "empty first column": lambda text: re.sub("(?m)^(?=.)", ",", text),
    "upper case": str.upper,
    "typographic minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "no last newline": str.rstrip,
}


def long_table(channels, base=0, header="user,bs,antenna,re,im\n"):
    return header + "".join(
        f"{k + base},{n + base},{a + base},{value.real:.17g},{value.imag:.17g}\n"
        for (k, n, a), value in np.ndenumerate(channels)
    )


def matrix(channels, form="{:.17g}{:+.17g}i"):
    rows = channels.reshape(len(channels), -1)
    return "".join(",".join(form.format(z.real, z.imag) for z in row) + "\n" for row in rows)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_ends(encoding, saved, true):
    encode = ENCODINGS[encoding]
    assert read_text(saved(encode('name = "Zürich"\nx = 1\n'))) == 'name = "Zürich"\nx = 1\n'
    for text in (long_table(true), matrix(true), (DATA / "files/H_text.mat").read_text()):
        assert_array_equal(sb.load_channels(saved(encode(text)), antennas=2), true)


def test_windows_western_code_page(saved, true, refused):
    text = "# 5 € \N{EN DASH} 20 °C\nname = 'Zürich'\n"
    assert read_text(saved(text.encode("cp1252"))) == text
    dashes = long_table(true).replace("-", "\N{EN DASH}").encode("cp1252")
    assert_array_equal(sb.load_channels(saved(dashes)), true)
    refused(saved("1,2\n3,45".encode("utf-16")[:-1]), "line 2, column 2", antennas=1)
    refused(DATA / "files/H_true.npy", "not a text file", read_text)
    assert_array_equal(sb.load_channels(saved(b"Kan\xe4le\n" + long_table(true).encode())), true)


@pytest.mark.parametrize("habit", HABITS)
def test_habits_give_the_clean_result(habit, saved, true):
    real = (true.real * 1e6).round(3)
    for text, expected in [
        (long_table(true), true),
        (matrix(true), true),
        (matrix(real, "{}"), real),
    ]:
        assert_array_equal(read_channels(saved(HABITS[habit](text)), antennas=2).channels, expected)


@given(
    channels=arrays(
        complex,
        array_shapes(min_dims=3, max_dims=3, max_side=3),
        elements=st.complex_numbers(max_magnitude=1e50),
    ),
    form=st.sampled_from(["{!s}{:+}i", "{!s}{:+}j", " ({:.18e}{:+.18e}j)", "{!s}+{!s}j", None]),
    habit=st.sampled_from(list(HABITS.values())),
    encode=st.sampled_from(list(ENCODINGS.values())),
)
def test_any_values_survive_any_way_of_saving(channels, form, habit, encode, saved):
    text = matrix(channels, form) if form else long_table(channels, base=1)
    reading = read_channels(saved(encode(habit(text))), antennas=channels.shape[2])
    assert_array_equal(reading.channels, channels, strict=True)


def test_spellings_of_complex_numbers(saved):
    path = saved("1 + 2i, 3J, -.5, (1e3-2E-1j), 1+-2j, 2-i, '4+1*i'\n")
    expected = [1 + 2j, 3j, -0.5, 1000 - 0.2j, 1 - 2j, 2 - 1j, 4 + 1j]
    assert sb.load_channels(path, antennas=1).ravel().tolist() == expected
    assert sb.load_channels(saved("1 + 2i   3 - 4i\n"), antennas=1).size == 2


@pytest.mark.parametrize(
    ("header", "label"),
    [(",0,1,2,3,4,5", "{},"), ("0,1,2,3,4,5", ""), ("user,a,b,c,d,e,f", "{},"), ("", "UE {},")],
)
def test_headers_and_row_labels_are_not_values(header, label, saved, true):
    rows = [label.format(user) + row for user, row in enumerate(matrix(true).splitlines())]
    assert_array_equal(sb.load_channels(saved("\n".join([header, *rows])), antennas=2), true)


def test_columns_of_real_and_imaginary_parts(saved, true):
    header = ",".join(f"h{column}_re,h{column}_im" for column in range(6))
    assert_array_equal(
        sb.load_channels(saved(f"{header}\n{matrix(true, '{},{}')}"), antennas=2), true
    )


@pytest.mark.parametrize("base", [0, 1])
def test_long_tables_in_any_order(base, saved, true):
    rows = [row.split(",") for row in long_table(true, base, "").split()]
    order = np.random.default_rng(0).permutation(len(rows))
    lines = [",".join([*rows[row][::-1], "a remark"]) for row in order]
    reading = read_channels(saved("\n".join(["Imag,Re(H),Antenna_ID, BS ,UE,Notes", *lines])))
    assert_array_equal(reading.channels, true)
    assert f"long table, counted from {base}; results count from 0" in reading.notes
    assert "columns not used: Notes" in reading.notes and not reading.doubts
    with pytest.warns(UserWarning, match="taken as user, bs, antenna, re, im"):
        assert_array_equal(sb.load_channels(saved(long_table(true, base, ""))), true)
    commented = long_table(true, base, "# user,bs,antenna,re,im\n")
    assert not read_channels(saved(commented)).doubts


def test_long_tables_with_unequal_antennas_blocked_links_and_subcarriers(saved):
    path = saved("user,bs,antenna,re,im\n0,0,0,1,0\n0,0,1,2,0\n0,1,0,3,0\n1,1,0,4,1\n")
    with pytest.warns(UserWarning, match="no rows for 1 link"):
        assert sb.load_channels(path).tolist() == [[[1, 2], [3, 0]], [[0, 0], [4 + 1j, 0]]]
    assert read_channels(path).antennas == (2, 1)
    path = saved("subcarrier,user,bs,h\n1,1,1,1+1i\n1,1,2,2\n2,1,1,3i\n2,1,2,4\n")
    assert sb.load_channels(path, subcarrier=1).tolist() == [[[3j], [4]]]
    with pytest.warns(UserWarning, match="user from 1, bs from 0"):
        assert sb.load_channels(saved("user,bs,re,im\n1,0,1,2\n")) == 1 + 2j


LONG = "user,bs,antenna,re,im\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2 has 1 column, but the table has 2"),
        ("1,2,3\n4,,6\n", "line 2, column 2 is empty"),
        (",2,4\n4,5,6\n", "line 1, column 1 is empty"),
        ("1.5x-3,2\n3,4\n", "line 1, column 1 holds '1.5x-3'"),
        ("oops,2\n3,4\n", "line 1, column 1 holds 'oops'"),
        ("NA,NA\n3,4\n", "line 1, column 1 holds 'NA'"),
        ("NA,2\nNA,4\n", "line 1, column 1 holds 'NA'"),
        ("1,2\n#DIV/0!,4\n", "line 2, column 1 holds '#DIV/0!'"),
        ("1,2\n(3.5),4\n", "means as negative"),
        ("1_0,2\n3,4\n", "not a number"),
        ("1.5;2\n1,234;4\n", "both decimal marks"),
        ("1,2\n3,4\nExported by Ann\n", "line 3 holds the text"),
        ("0,1,2\n0.5,0.1,0.2\n", "may number the columns"),
        ("1,nan\n", "NaN"),
        (LONG, "no row of numbers"),
        ("user,bs,antenna,re\n0,0,0,1\n", "needs user, bs, antenna, re and im"),
        ("k,n,l,re,im\n0,0,0,1,1\n", "name the columns"),
        (LONG + "0,0,0,1,1\n0,0,0,2,2\n", "lines 2 and 3 repeat"),
        (LONG + "0,0,0,1,1\n0,0,1,1,1\n1,0,0,1,1\n", "user 1, bs 0 lacks a row"),
        (LONG + "0,0,0,1,1\n2,0,0,1,1\n", "no row has user 1"),
        (LONG + "0,0.5,0,1,1\n", "line 2 has bs 0.5"),
        (LONG + "0,-1,0,1,1\n", "line 2 has bs -1"),
        (LONG + "0,1e12,0,1,1\n", "line 2 has bs 1e12"),
        (LONG + "0,0,0,1i,1\n", "complex number as re"),
        (LONG + "0,0,0,1,5,2,5\n", "line 2 has 7 columns"),
    ],
)
def test_refusals_name_the_line(text, message, saved, refused):
    refused(saved(text), message, antennas=1)


@pytest.mark.filterwarnings("ignore:.*fits both ways")
def test_real_tables(saved):
    assert read_matrix(saved("TRUE;false\n0;1\n")).tolist() == [[1, 0], [0, 1]]
    assert read_matrix(saved("0,1\n1,1\n")).tolist() == [[0, 1], [1, 1]]
    assert read_matrix(saved("0,0,0,1,1\n0,0,1,1,1\n")).shape == (2, 5)
    assert read_matrix(saved("sinr\n10\n12.5\n")).tolist() == [[10], [12.5]]
    assert read_matrix(saved("user,bs,allowed\n1,1,1\n1,2,0\n")).tolist() == [[1, 0]]


def test_labels_say_which_way_a_square_table_lies(saved):
    for text in (",UE1,UE2\nAP1,1,0\nAP2,1,1", "UE1,UE2\n1,0\n1,1", "RRH 1,1,0\nRRH 2,1,1"):
        assert read_matrix(saved(text)).tolist() == [[1, 1], [0, 1]]
        assert read_channels(saved(text), antennas=1).channels[..., 0].tolist() == [[1, 1], [0, 1]]


ROWS = [[0.5, 0.25], [0.75, -1.5], [2.5, 0.125]]
A, B, C = "0.5,0.25", "0.75,-1.5", "2.5,0.125"
GATE = "North gate of the old town hall"


@pytest.mark.parametrize(
    "text",
    [
        f"user,a,b\n3,{C}\n1,{A}\n2,{B}",
        f"a,b,UE\n{C},2\n{A},0\n{B},1",
        f",user,a,b\n0,2,{C}\n1,0,{A}\n2,1,{B}",
        f"name,user_id,a,b\nPark,2.0,{C}\nHall,0.0,{A}\nMill,1.0,{B}",
        f"# user a b\n2.0e+00,{C}\n0.0e+00,{A}\n1.0e+00,{B}".replace(",", " "),
        f"user,0,1\n2,{C}\n0,{A}\n1,{B}",
        f",a,b\n2,{C}\n0,{A}\n1,{B}",
        f"UE 3,{C}\nUE 1,{A}\nUE 2,{B}",
        f"Room 3,{A}\nRoom 1,{B}\nRoom 2,{C}",
        f"user,a,b\n101,{A}\n105,{B}\n230,{C}",
        f"0,{A}\n1,{B}\n2,{C}",
        f"3,{C}\n1,{A}\n2,{B}",
        f"2.0e+00,{C}\n0.0e+00,{A}\n1.0e+00,{B}",
        f"a,b\n1,{A}\n2,{B}\n3,{C}",
        f"{GATE},{A}\n{GATE} east,{B}\n{GATE} west,{C}",
        f"Survey\nsite,a,b\n{GATE},{A}\n101,{B}\n3rd floor,{C}",
        f"site,a,b\n12 Main Street,{A}\n(park),{B}\n7B,{C}",
        f"{A}\n{B}\n{C}\nTotal,3.75,-1.125",
        f"user,a,b\n0,{A}\n1,{B}\n2,{C}\nMean,1.25,-0.375\nSUM,3.75,-1.125",
        f"user,a,b\n0,{A}\n1,{B}\n2,{C}\n,3.75,-1.125",
        f"Ort,a,b\nHalle,{A}\nPark,{B}\nTor,{C}\nGesamt,3.75,-1.125",
        f"user,a,b,remark\n0,{A},\n1,{B},checked\n2,{C},",
        f"user,a,b,Total\n0,{A},0.75\n1,{B},-0.75\n2,{C},2.625",
    ],
)
def test_labels_order_the_rows_and_are_no_values(text, saved):
    assert read_channels(saved(text), antennas=1).channels[:, :, 0].tolist() == ROWS


@pytest.mark.parametrize("text", ["1,0.5\n0,1", "1,2\n2,4\n3,6", "a,b\n0,0.5\n1,0.5\n2,1.5"])
def test_values_that_only_resemble_an_index_stay(text, saved):
    assert read_channels(saved(text), antennas=1).channels.shape[1] == 2


def test_columns_out_of_order_draw_a_warning(saved):
    with pytest.warns(UserWarning, match="bs1, bs0 are read as they stand"):
        assert sb.load_channels(saved("bs1,bs0\n2,3"), antennas=1).ravel().tolist() == [2, 3]
    with pytest.warns(UserWarning, match="are read as they stand"):
        sb.load_channels(saved("h1_re,h1_im,h0_re,h0_im\n2,3,4,5"), antennas=1)


@pytest.mark.parametrize(
    ("text", "warning", "bss"),
    [
        ("Nutzer,a\n1,0.5\n0,1.5", "column Nutzer numbers the users", 2),
        ("user,a\n1,0.5\nn/a,2.5\n0,1", "numbers only some rows", 1),
        ("5,(1+2j)\n9,(3+1j)", "taken as the rows' numbers|numbering has gaps", 1),
    ],
)
def test_doubtful_numbering_draws_a_warning(text, warning, bss, saved):
    with pytest.warns(UserWarning, match=warning):
        assert sb.load_channels(saved(text), antennas=1).shape[1] == bss


def test_a_labels_number_is_not_joined_to_the_value(saved):
    read = read_numbers(saved("UE 2,5\nUE 1,10"), None, is_list=True)
    assert read.values.tolist() == [[10], [5]]


def test_a_numbered_row_is_never_a_total(saved):
    assert rows_and_warnings(saved("UE 1,4\nUE 2,3\nUE 3,7")) == ([[4], [3], [7]], "")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("2,5\n-3\n0,25", None),
        ("SINR\n2,5\n-3,0\n0,25", None),
        ("Hall 2,5\nPark -3\nMill 0,25", None),
        ("2;0,25\n0;2,5\n1;-3", None),
        (",0\n0,2.5\n1,-3.0\n2,0.25", None),
        ("bs,limit\n2,-3\n3,0.25\n1,2.5", None),
        ("user,bs,SINR,remark\n2,0,0.25,far away\n0,1,2.5,\n1,0,-3,n/a", "sinr"),
        (f"site,noise,sinr\n{GATE},,2.5\nPark,-94,-3\nMill,-90,0.25", "sinr"),
        (f"site,sinr,remark\n{GATE},2.5,\nPark,-3,far away\nMill,0.25,near", "sinr"),
    ],
)
def test_lists(text, column, saved):
    assert read_numbers(saved(text), column, is_list=True).values.ravel().tolist() == [
        2.5,
        -3,
        0.25,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,10\n1,5\n2,3", "decimal comma, or a row's number"),
        ("user,a\n0,1\n1,2\n1,3", "lines 3 and 4 repeat or fall in user"),
        ("user,a\n1,\n0,\n2,", "only a column that numbers"),
        (f"site,a,b\n{GATE},about 1,2\nPark,3,4", "line 2, column 2 holds 'about 1'"),
        ("user,a\n5,1\n0,2\n1,3", "order is unclear"),
        ("user,a\n1,1\n,2\n0,4", "line 3 has no user"),
        ("user,a\n,1\n1,2\n0,4", "line 2 has no user"),
    ],
)
def test_an_unclear_list_is_refused(text, message, saved, refused):
    refused(saved(text), message, read_numbers, var=None, is_list=True)


def rows_and_warnings(path):
    reading = read_channels(path, antennas=1)
    return reading.channels[:, :, 0].real.tolist(), "; ".join(reading.doubts)


@pytest.mark.parametrize(
    ("text", "empty"),
    [
        ("1,0,\n1,1,", "column 3"),
        ("1\t0\t\t\n1\t1\t\t", "column 3, 4"),
        (",1,0\n,1,1", "column 1"),
        ("a,b,c\n1,0,\n1,1,", "column 3"),
        ("a;b;c\n1;0\n1;1", "column 3"),
        ("user,a,b,c\n1,1,1,\n0,1,0,", "column 4"),
        ("1,0\n1,1\n,", "line 3"),
        ("1\t0\n\t\n1\t1", "line 2"),
        ("Title,\n,\na,b\n,\n1,0\n1,1", "line 4"),
    ],
)
def test_an_emptied_column_or_row_draws_a_warning(text, empty, saved):
    warning = f"skipped as empty: {empty}; fill it, or delete it"
    assert rows_and_warnings(saved(text)) == ([[1, 0], [1, 1]], warning)


@pytest.mark.parametrize(
    "text",
    [
        "Ort,a,b\nHalle,4,2\nPark,3,5\nGesamt,7,7",
        "user,a,b\n1,3,5\n0,4,2\nSumme 2025,7,7",
        "user,a,b\n1,3,5\n0,4,2\n,7,7",
    ],
)
def test_a_total_is_skipped_whatever_its_label(text, saved):
    rows, warning = rows_and_warnings(saved(text))
    assert rows == [[4, 2], [3, 5]] and "skipped as a total" in warning


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("4,2\n3,5\n7,7", "line 3"),
        ("Alle,7,7\nHalle,4,2\nPark,3,5", "line 1"),
        ("Ort,a,b,Summe\nHalle,4,2,6\nPark,3,5,8", "column 4"),
    ],
)
def test_a_sum_that_may_be_data_is_kept_with_a_warning(text, place, saved):
    rows, warning = rows_and_warnings(saved(text))
    assert np.size(rows) == 6 and warning.startswith(f"{place} is the sum of the others")


@pytest.mark.parametrize(
    "text",
    [
        "#1,4,2\n#2,3,5",
        "#2 3 5\n#1 4 2",
        "# two users\nuser;a;b\n#1;3;5\n#0;4;2",
        "#1 Hall,4,2\nPark,3,5",
        "Hall,4,2\n#2,3,5",
        "#,a,b\n2,3,5\n1,4,2",
        "#1,1\n4,2\n#9,9\n3,5",
    ],
)
def test_a_number_sign_is_a_label_unless_rows_begin_with_numbers(text, saved):
    assert rows_and_warnings(saved(text)) == ([[4, 2], [3, 5]], "")


def test_a_comment_that_may_be_a_labelled_row_draws_a_warning(saved, refused):
    rows, warning = rows_and_warnings(saved("#A,1,1\nHall,4,2\n% B,1,1\nPark,3,5"))
    assert rows == [[4, 2], [3, 5]] and "as a comment: line 1, 3; if it is data" in warning
    refused(saved("#A,4,2\n#B,3,5"), "no row of numbers but in comments")


def test_a_long_table_by_cell_and_by_named_column(saved):
    by_cell = saved("cell,user,bs,h\n1,0,0,3\n0,0,0,1\n0,1,0,2\n1,1,0,4")
    assert sb.load_channels(by_cell).ravel().tolist() == [1, 2, 3, 4]
    home_cells = saved("cell,user,bs,h\n1,0,0,1\n0,1,0,2")
    assert sb.load_channels(home_cells).ravel().tolist() == [1, 2]
    path = saved("user,bs,allowed,variance\n0,0,1,0.5\n0,1,0,0.25")
    assert read_matrix(path, var="variance").tolist() == [[0.5, 0.25]]


@pytest.mark.parametrize(
    "header",
    ["user,bs,antenna,magnitude,phase", "ue,ap,ant,gain_dB,Angle (deg)", "user,bs,antenna,x,y"],
)
def test_magnitude_and_phase_are_not_taken_for_the_parts(header, saved, true, refused):
    refused(saved(long_table(true, header=f"{header}\n")), "needs .*re and im")
    refused(saved("abs1,arg1,abs2,arg2\n0.5,1.5,0.25,-3\n"), "needs re and im", antennas=1)


@pytest.mark.parametrize(
    "units", ["-,-,-,V,V", ",,,√W,√W", "[1],[1],[1],[V/V],[V/V]", "1,1,1,a.u.,a.u.", "#,#,#,-,-"]
)
def test_a_row_of_units_under_a_long_tables_header(units, saved, true):
    reading = read_channels(saved(long_table(true, header=f"{LONG}{units}\n")))
    assert_array_equal(reading.channels, true)
    assert re.match("skipped as a heading: line 1 .*, 2 ", reading.notes[0]) and not reading.doubts


@pytest.mark.parametrize("units", ["-,dB,dBm", ",(dB),(dBm)", "-,-,-", "number,decibel,decibel"])
def test_a_row_of_units_leaves_the_header_its_meaning(units, saved):
    path = saved(f"Targets\nuser,sinr,noise\n{units}\n2,{C}\n0,{A}\n1,{B}")
    assert read_numbers(path, None, is_list=False).values.tolist() == ROWS
    assert read_numbers(path, "sinr", is_list=True).values.ravel().tolist() == [0.5, 0.75, 2.5]


def test_a_first_row_of_ones_or_with_a_gap_is_not_units(saved, refused):
    assert rows_and_warnings(saved("a,b\n1,1\n2,3")) == ([[1, 1], [2, 3]], "")
    refused(saved("a,b\n1,-\n2,3"), "line 2, column 2", antennas=1)


def test_the_hint_for_an_empty_cell_does_not_make_a_blocked_link_0_db(saved, refused):
    gains = saved("-90,-100,-95\n-80,,-70\n-85,-99,-91\n")
    refused(gains, "blocked link 0, or -inf in dB", antennas=1)


def test_a_header_goes_before_a_title_that_speaks_of_users(saved):
    path = saved("sent by BS, heard by user\nuser,a\n2,5\n1,10")
    assert read_numbers(path, None, is_list=True).values.tolist() == [[10], [5]]


def test_only_a_header_of_words_may_repeat(saved, refused):
    assert rows_and_warnings(saved("a,b\n4,2\na,b\n3,5")) == ([[4, 2], [3, 5]], "")
    refused(saved("a,b\n,-\n4,2\n,-\n3,5"), "line 4, column 1 is empty", antennas=1)


def test_rows_beyond_those_that_decide_the_headings(saved):
    channels = np.random.default_rng(0).normal(size=(1100, 2, 1, 2)) @ [1, 1j]
    numbered = [f"{user},{row}" for user, row in enumerate(matrix(channels).split())]
    rows = long_table(channels, header="").split()
    for header, lines in [("user,a,b", numbered), ("", numbered), (LONG, rows), ("", rows)]:
        path = saved("\n".join([header, *lines[::-1]]))
        assert_array_equal(read_channels(path, antennas=1).channels, channels)
