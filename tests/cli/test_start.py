"""--start, on `solve` and `front`."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import sparsebeam as sb
from sparsebeam.cli.flags import spelled
from sparsebeam.questions.table import LEAST_COST, QUESTIONS

LINKS = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]], bool)
DESIGN = sb.Solution("feasible", "search", LINKS[..., None] * [1, 1j], np.zeros(3), 6.0)
SUFFIXES = ["mat", "npz", "json", "csv"]


@pytest.fixture
def starts(monkeypatch):
    """What the command hands on, whichever function it calls."""
    seen = []

    def spy(problem, start=None, **_):
        seen.append(start)
        return sb.Solution("unknown", "spy", reason="not tried")

    for question in QUESTIONS.values():
        monkeypatch.setattr(sb, question.public[0], spy)
    monkeypatch.setattr(sb, "pareto_front", lambda *given, **more: [spy(*given, **more)][:0])
    return seen


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_stored_solution_is_handed_on(solve, front, starts, suffix):
    sb.save_solution(DESIGN, f"w.{suffix}")
    assert f"--start: w.{suffix} holds a design of 5 links" in solve(f"--start w.{suffix}").lines
    front(f"--start w.{suffix}")
    assert_array_equal([getattr(each, "links", each) for each in starts], [LINKS] * 2)


@pytest.mark.parametrize(
    "flags",
    ["'1,1,0;0,1,1;0,0,1'", "links.txt", "links.mat", "w.npz:links", "t.npy --table-axes bs,user"],
)
def test_a_table_is_read_as_the_allowed_links_are(solve, starts, flags):
    np.savetxt("links.txt", LINKS, "%d")
    scipy.io.savemat("links.mat", {"D": LINKS * 1.0})
    sb.save_solution(DESIGN, "w.npz")
    np.save("t.npy", LINKS.T)
    solve(f"--start {flags}")
    assert starts[0].dtype == bool and starts[0].tolist() == LINKS.tolist()


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=list(QUESTIONS))
def test_every_question_may_write_over_its_start(solve, question):
    flags = "" if question is LEAST_COST else f"--{question.name}"
    flags += "".join(f" {spelled(name)} {x}" for name, x in question.example_options.items())
    flags += " --sinr-db 5 --max-power-dbm 40 --max-links 4 --out w.mat --start w.mat"
    sb.save_solution(DESIGN, "w.mat")  # It has a link too many.
    assert solve(flags).status == 0
    first = sb.load_solution("w.mat")
    assert first.num_links <= 4 and solve(flags).status == 0
    assert_array_equal(sb.load_solution("w.mat").links, first.links)


def test_a_front_starts_from_a_front(solve, front):
    first = front("--json --out f.npz").record
    again = front("--json --start f.npz --out f.npz")
    assert "f.npz holds a front" in again.err
    powers_mw = [[point["power_mw"] for point in each["points"]] for each in (first, again.record)]
    np.testing.assert_allclose(*powers_mw, rtol=1e-6)
    solve("--start f.npz").assert_refused("f.npz is a front")
    sb.save_front(sb.load_front("f.npz"), "f.csv")
    front("--start f.csv").assert_refused("without its links")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_without_a_design_starts_afresh(solve, starts, suffix):
    sb.save_solution(sb.Solution("infeasible", "auto", reason="too weak"), f"w.{suffix}")
    assert "holds no design" in solve(f"--start w.{suffix}").out and starts == [None]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        *((f"small.{suffix}", "shape (2, 3): give [user, bs] = (3, 3)") for suffix in SUFFIXES),
        ("'1,0;0,1'", "--start has shape (2, 2)"),
        ("'1,2,0;0,1,1;0,0,1'", "other than 0 and 1"),
        ("missing.mat", "nor an existing file"),
        ("H.npy", "--start: H.npy"),
        ("'1,1,0;0,1,1;0,0,1' --method strongest", "takes no start"),
        ("other.json", "not a sparsebeam solution"),
        ("small.npz:links --out small.npz", "it is an input"),
    ],
)
def test_a_wrong_start_gets_one_line(solve, start, cause):
    small = sb.Solution("feasible", "search", DESIGN.beamformers[:2], np.zeros(2), 4.0)
    for suffix in SUFFIXES:
        sb.save_solution(small, f"small.{suffix}")
    Path("other.json").write_text('{"a": 1}')
    solve(f"--start {start}").assert_refused(cause)
