"""The columns of a study's rows, and the batches in which they go from a worker to the store."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsebeam.problem import Problem
from sparsebeam.questions.table import QUESTIONS, Column
from sparsebeam.solution import Solution, mean_per_user
from sparsebeam.units import rates_of, to_db

Row = dict[str, Any]  # one method on one draw at one sweep point; it names only what it has

# A textbook scheme is "scored": it gives rates, and aims at no target.
STATUSES = ("optimal", "feasible", "infeasible", "empty", "unknown", "failed", "scored")
WITH_DESIGN = ("optimal", "feasible", "scored")
OUTAGE = ("infeasible", "empty")

# Those of every study, each with Arrow's name for its type.
NUMBERS = {
    **dict.fromkeys(("num_users", "num_bs", "num_links", "backhaul_cost"), "int64"),
    **{"power_mw": "float64", "objective": "float64", "num_active_bs": "int64"},
    **{"lower_bound": "float64", "gap": "float64", "solves": "int64", "time_s": "float64"},
}
HELD_OUT = "held_out_"  # in the name of a column that is worked out on those draws
BROKEN_CAPS = "broken_caps"  # by a textbook scheme: their names, with commas
_RATE_BOUND = "min_rate_upper_bound"
_RATES = (
    Column("mean_rate", of=lambda design: design.rates.mean()),
    Column("min_rate", of=lambda design: design.rates.min()),
    Column("user_rate", of=lambda design: design.rates, kind="float64[]"),
)
KEPT = {
    "users": (
        Column("user_sinr_db", of=lambda design: design.sinr_db, kind="float64[]"),
        Column(
            "user_power_mw", of=lambda each: mean_per_user(each.user_power_mw), kind="float64[]"
        ),
        Column("user_num_links", of=lambda design: design.links.sum(axis=1), kind="int64[]"),
    ),
    "links": (Column("links", kind="bool[]"), Column("link_power_mw", kind="float64[]")),
    "beamformers": (
        Column("beamformers_re", of=lambda design: design.beamformers.real, kind="float64[]"),
        Column("beamformers_im", of=lambda design: design.beamformers.imag, kind="float64[]"),
    ),
}
_NOT_BY_USER = ("links", "link_power_mw", "beamformers_re", "beamformers_im")
# Keys, and columns of the summary.
_OTHER_NAMES = (
    *("layout", "fading", "point", "method", "draws", "compared", "outage", "no_design"),
    *("power_dbm", "few_compared", "num_served", "breaks_cap", "rate_p5", "held_out_rate_p5"),
)


class Batch(NamedTuple):
    """The rows of consecutive draws as columns, ordered by draw, then point, then method.

    A row without a status holds the place of one that the folder has already.
    """

    draws: range
    elapsed_s: float
    columns: dict[str, Any]
    tracebacks: dict[str, str]  # the first of each user's function


class Columns:
    """Those of one study: of every study, of its question, of rates, and those that it keeps."""

    def __init__(
        self, task: str, keep: Iterable[str], problems: Sequence[Mapping[str, Any]], hold_out: int
    ) -> None:
        self.question = question = QUESTIONS[task]
        # A study has rates unless it speaks only of SINR targets.
        has_rates = question.chooses_rates or any(
            "sinr_db" not in each or each.keys() & {"prelog", "pilots"} for each in problems
        )
        self.rate_prefixes = ("", HELD_OUT) if hold_out else ("",) * has_rates
        self._rates = _RATES if self.rate_prefixes else ()
        self._kept = tuple(column for key in keep for column in KEPT[key])
        self.held_out = _held_out(
            each for each in question.columns if each.is_held_out and hold_out
        )
        self._all_held_out = _held_out((*_RATES, Column("power_mw"))) | self.held_out
        # Each bounded column's bound. One in dB, on all SINRs, also bounds the least rate.
        self.bounds = {question.bounded: question.bound} if question.bound else {}
        if self._rates and question.bound.endswith("_db"):
            self.bounds["min_rate"] = _RATE_BOUND

        self.kinds = {"status": "string", **NUMBERS, "reason": "string", "bs_off": "string"}
        self.kinds |= {column.name: column.kind for column in (*question.columns, *self._rates)}
        if hold_out:
            self.kinds |= {name: column.kind for name, column in self._all_held_out.items()}
        self.kinds |= dict.fromkeys(self.bounds.values(), "float64")
        if any("pilots" in each for each in problems):
            self.kinds[BROKEN_CAPS] = "string"
        self.kinds |= {column.name: column.kind for column in self._kept}

    @property
    def quantities(self) -> list[str]:
        """Those that have a distribution, over the draws or over their users."""
        numbers = (name for name, kind in self.kinds.items() if kind != "string")
        return [name for name in numbers if name not in (self.question.bound, *_NOT_BY_USER)]

    @property
    def paired(self) -> list[str]:
        """Those whose means are compared between methods."""
        rates = [
            prefix + name for prefix in self.rate_prefixes for name in ("mean_rate", "min_rate")
        ]
        own = [each.name for each in self.question.columns if each.name != self.question.bound]
        return ["objective", "num_active_bs", *rates, *own, *self.held_out]

    @property
    def zero_in_outage(self) -> list[str]:
        return [column.name for column in self.question.columns if column.zero_in_outage]

    @property
    def taken(self) -> set[str]:
        """A swept option of a user's function gets a column too, and cannot have these names."""
        return {*_OTHER_NAMES, *self.kinds, *(each.name for key in KEPT for each in KEPT[key])}

    def of_design(self, design: Solution, problem: Problem) -> Row:
        columns = (*self.question.columns, *self._rates, *self._kept)
        row = {column.name: column.value(design) for column in columns}
        if "min_rate" in self.bounds:
            highest_db = problem.sinr_db.max() if problem.has_targets else 0.0
            row[_RATE_BOUND] = rates_of(highest_db + row[self.question.bound], problem.prelog)
        return row

    def of_scheme(self, score: Any, options: Mapping[str, Any]) -> Row:
        """It has links, but no beamformers."""
        columns = (each for each in (*self._rates, *self._kept) if each.name not in _NOT_BY_USER)
        row = {column.name: column.value(score) for column in columns}
        return row | {"links": score.links} | self.question.of_scheme(score, options)

    def of_held_out(self, score: Any) -> Row:
        return {name: column.value(score) for name, column in self._all_held_out.items()}

    def gathered(self, rows: Sequence[Row]) -> dict[str, Any]:
        """For a `Batch`. Numbers travel quickest as arrays, in which NaN stands for none."""
        columns: dict[str, Any] = {}
        for name, kind in self.kinds.items():
            cells = [row.get(name) for row in rows]
            if kind.endswith("[]"):
                columns[name] = [None if cell is None else cell.ravel() for cell in cells]
            else:
                columns[name] = cells if kind == "string" else np.array(cells, float)
        return columns


def _held_out(columns: Iterable[Column]) -> dict[str, Column]:
    """Each under its name on the draws held out."""
    return {
        f"user_{HELD_OUT}rate" if column.name == "user_rate" else HELD_OUT + column.name: column
        for column in columns
    }


def derived(rows: Any) -> dict[str, Any]:
    """The quantities that follow from the stored columns, which `rows` gives by name."""
    served = rows.get("num_served", rows["num_users"])
    served = np.where(np.isnan(served), rows["num_users"], served)  # A scheme serves all.
    served = np.where(served > 0, served, np.nan)  # Without backhaul, the sum rate serves nobody.
    return {
        "backhaul_per_user": rows["backhaul_cost"] / served,
        "power_dbm": np.where(served > 0, to_db(np.asarray(rows["power_mw"], float)), np.nan),
    }


def method_seed(seed: int, layout: Any, fading: Any) -> Any:
    """The `seed` that `solve` gets at a draw, or at arrays of draws."""
    prime = 2**31 - 1
    return ((seed % prime * 1_000_003 + layout) % prime * 1_000_003 + fading) % prime
