"""The table of questions says what the functions do, and is all that its readers need."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import DATA

import sparsebeam as sb
from sparsebeam.problem.limits import LIMITS, examples
from sparsebeam.questions.table import COLUMNS, OPTIONS, QUESTIONS, Column
from sparsebeam.solution.answers import OWN_FIELDS

each_question = pytest.mark.parametrize("question", QUESTIONS.values(), ids=list(QUESTIONS))


def is_refused(question, **keywords):
    problem = sb.Problem(np.ones((3, 3, 2)), noise_dbm=0, **keywords)
    try:
        question.solver(problem, "auto", question.example_options)
    except sb.InputError:
        return True
    return False


@each_question
def test_it_takes_the_limits_that_the_table_says(question):
    for name in LIMITS:
        refused = is_refused(question, sinr_db=0, **examples(["max_power_dbm", name]))
        assert refused != question.takes(name), name
    assert is_refused(question, sinr_db=0) != question.needs_targets  # no limit on power


@each_question
def test_its_function_takes_the_keywords_that_the_table_says(question):
    keywords = inspect.signature(getattr(sb, question.public[0])).parameters.keys()
    assert keywords >= {"problem", "method", "time_limit", "seed", "start", "stop", "progress"}
    assert ({"node_limit", "threads"} <= keywords) == question.counts_nodes
    assert set(question.public) <= set(sb.__all__)


@each_question
def test_what_shares_a_name_shares_its_label(question):
    assert all(column[:3] == COLUMNS[column.name][:3] for column in question.columns)
    assert all(option == OPTIONS[option.name] for option in question.options)


def test_no_reader_of_the_table_names_a_question():
    """Only the migration does, as an earlier format knew no others."""
    names = "|".join(name.replace("-", "[-_]") for name in QUESTIONS if name != "solve")
    source = Path(sb.__file__).parent
    paths = [path for part in ("cli", "studies", "plots") for path in (source / part).rglob("*.py")]
    naming = [
        p.name
        for p in paths
        if re.search(
            rf'"({names})"|\.({names}|utility\w*|drawn_\w+)(?![\w.])', p.read_text("utf-8")
        )
    ]
    assert naming == ["migration.py"]


def test_opening_results_loads_no_numba():
    folder = DATA / "study_v3_sum_rate" / "results"
    code = (
        "import sys, sparsebeam as sb; results = sb.studies.Results(sys.argv[1]);"
        "print(len(results.summary()) > 0, 'numba' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True)
    assert run.stdout == "True False\n", run.stderr


def test_a_question_may_be_bounded_from_below():
    columns = Column("peak_mw"), Column("peak_lower_bound_mw")
    question = QUESTIONS["admit"]._replace(columns=columns, bounded="peak_mw")
    assert question.bound == "peak_lower_bound_mw"
    assert QUESTIONS["max-min"].bound == "margin_upper_bound_db" and not QUESTIONS["admit"].bound


def test_a_solution_keeps_the_fields_of_a_further_question(monkeypatch):
    monkeypatch.setitem(OWN_FIELDS, "peak_mw", float)
    assert sb.Solution("unknown", "", peak_mw=2.0).peak_mw == 2.0
