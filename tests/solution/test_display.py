from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsebeam as sb
from sparsebeam.solution.answers import percent
from sparsebeam.solution.display import index_ranges

# User 0 gets 1 mW from BS 0 and 9 mW from BS 2, user 1 gets 100 mW from BS 1, user 2 nothing.
BEAMS = np.array([[1, 0, 3j], [0, 10, 0], [0, 0, 0]])[:, :, None]
DESIGN = sb.Solution("feasible", "search", BEAMS, np.array([5.0, -1e-9, -np.inf]), 14.0, 10.5)


def test_one_line():
    assert repr(DESIGN) == (
        "Solution(feasible, method=search, 3 links, 110 mW, objective=14, gap=25.00%, "
        "1 user left out)"
    )


def test_text_gives_the_totals_and_who_serves_whom():
    lines = [" ".join(line.split()) for line in str(DESIGN).splitlines()]
    assert {"Power 110 mW (20.41 dBm)", "Lower bound 10.5 (gap 25.00%)"} < set(lines)
    assert lines[-3:] == ["0 10.0 5.00 0, 2", "1 20.0 0.00 1", "2 - - none"]


@pytest.mark.parametrize(("how", "sinr"), [("each", "worst draw"), ("average", "then-forget")])
def test_with_draws_powers_are_means(how, sinr):
    beams = np.stack([2 * BEAMS, 0 * BEAMS, 0 * BEAMS, 0 * BEAMS])
    design = sb.Solution("feasible", "search", beams, DESIGN.sinr_db, 14.0, 10.5, over_draws=how)
    assert [line for line in str(design).splitlines() if sinr not in line] == str(
        DESIGN
    ).splitlines()
    for text in (repr(design), str(design), design._repr_html_()):
        assert f"{how} of 4" in text and "110 mW" in text


@pytest.mark.parametrize("show", [repr, str, sb.Solution._repr_html_])
def test_without_a_design_the_reason_is_shown(show):
    text = show(sb.Solution("infeasible", "auto", lower_bound=np.inf, reason="user 3 is blocked"))
    assert "infeasible" in text and "user 3 is blocked" in text and "mW" not in text


def test_html_keeps_text_from_a_file_as_text():
    reason = "<b>bold</b> & more"
    page = sb.Solution("unknown", "<i>", reason=reason)._repr_html_()
    cells = [cell.text for cell in ElementTree.fromstring(f"<p>{page}</p>").iter("td")]
    assert cells[1:] == ["<i>", reason]


def test_a_large_design_stays_short_and_narrow():
    beams = np.zeros((480, 190, 1), complex)
    beams[:, 0] = beams[0, ::2] = 1
    solution = sb.Solution("feasible", "search", beams, np.zeros(480), 600.0)
    lines = str(solution).splitlines()
    assert len(lines) < 60 and max(map(len, lines)) <= 80 and "448 more users" in lines[-1]
    assert solution._repr_html_().count("<tr>") < 50


def test_an_open_gap_never_reads_as_zero():
    assert [percent(share) for share in (0, 1e-9, 1e-4)] == ["0%", "under 0.01%", "0.01%"]


@given(st.sets(st.integers(0, 20), min_size=1))
def test_ranges_name_exactly_the_indices(indices):
    ends = [
        [int(end) for end in part.split("-")] for part in index_ranges(sorted(indices)).split(",")
    ]
    assert [i for pair in ends for i in range(pair[0], pair[-1] + 1)] == sorted(indices)
