"""The second part of a solution: what its question says of the design.

A question adds its fields to `Findings`. They are then attributes of `Solution`, and are stored and
read back. Its function here gives the gap and the printed lines.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, get_args

from sparsebeam.errors import InputError
from sparsebeam.problem.power_model import PowerDrawn
from sparsebeam.solution.design import CheckedDesign
from sparsebeam.units import NEPERS_PER_DB

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Fairness = Literal["sum", "proportional"]
Figures = list[tuple[str, str]]  # labels and values
# A design may miss its targets by rounding, and so pass its bound by this share.
_ROUNDING = 1e-6


@dataclass(frozen=True, init=False, repr=False, eq=False, kw_only=True)
class Findings(PowerDrawn, CheckedDesign):
    """Those that may be None belong to some questions only. `Solution` describes them all."""

    status: Status
    method: str
    objective: float
    lower_bound: float
    reason: str
    stats: Mapping[str, Any]
    margin_db: float | None = None
    margin_upper_bound_db: float | None = None
    utility: float | None = None
    fairness: Fairness | None = None
    utility_upper_bound: float | None = None
    weight_sum: float | None = None  # Stored solutions before version 4 lack it.


# The fields that only some questions have, with their types.
OWN_FIELDS = {
    name: get_args(kind)[0]
    for name, kind in (Findings.__annotations__ | PowerDrawn.__annotations__).items()
    if getattr(Findings, name, "") is None
}


def with_defaults(said: dict[str, Any]) -> dict[str, Any]:
    """A question's own fields, with an infinite bound where it has proved none."""
    if "margin_db" in said:
        return {"margin_upper_bound_db": math.inf} | said
    if "utility" not in said:  # Earlier pickles give a fairness whatever their question.
        return {name: value for name, value in said.items() if name != "fairness"}
    said = {"fairness": "sum", "utility_upper_bound": math.inf, **said}
    needs_weights = said["fairness"] == "proportional" and said["utility_upper_bound"] < math.inf
    if needs_weights and not said.get("weight_sum", 0) > 0:
        raise InputError("a bound under proportional fairness needs a weight_sum above 0")
    if "drawn_w" in said and not all(part.name in said for part in fields(PowerDrawn)):
        raise InputError("drawn_w is a sum: give all its parts too")
    return said


class Answer(NamedTuple):
    gap: float
    has_bound: bool
    headline: str
    pursued: Figures
    bound: tuple[str, str]  # its label and its value
    chooses_rates: bool = False  # so that a user may go unserved


def answer_of(found: Findings) -> Answer:
    """That of the question whose fields are set."""
    if found.margin_db is not None and found.margin_upper_bound_db is not None:
        return _max_min(found.margin_db, found.margin_upper_bound_db)
    if found.utility is not None and found.utility_upper_bound is not None:
        question = _sum_rate if found.drawn_w is None else _efficiency
        return question(found, found.utility, found.utility_upper_bound)
    return _least_cost(found.objective, found.lower_bound)


def _least_cost(objective: float, bound: float) -> Answer:
    return Answer(
        gap=cost_gap(objective, bound),
        has_bound=bound > 0 or not objective,
        headline=f"objective={objective:.6g}",
        pursued=[("Objective", f"{objective:.6g}")],
        bound=("Lower bound", f"{bound:.6g}"),
    )


def _max_min(margin_db: float, bound_db: float) -> Answer:
    return Answer(
        gap=margin_gap(margin_db, bound_db),
        has_bound=bound_db < math.inf,
        headline=f"margin={margin_db:z.3f} dB",
        pursued=[("Margin", f"{margin_db:z.3f} dB on all targets")],
        bound=("Upper bound", f"{bound_db:z.3f} dB"),
    )


def _sum_rate(found: Findings, utility: float, bound: float) -> Answer:
    """Logarithms have no scale, so they compare as geometric means: exp(utility / sum w)."""
    if found.fairness == "sum":
        summed, gap = "rates", _gap(utility, bound)
    else:
        weight = found.weight_sum or 1.0
        summed, gap = "ln(rate)", _gap_of_logs(utility / weight, bound / weight)
    return Answer(
        gap=gap,
        has_bound=bound < math.inf,
        headline=f"sum rate={0 if found.rates is None else found.rates.sum():.6g} bit/s/Hz",
        pursued=[("Utility", f"{utility:.6g} (the weighted sum of {summed})")],
        bound=("Upper bound", f"{bound:.6g}"),
        chooses_rates=True,
    )


def _efficiency(found: Findings, utility: float, bound: float) -> Answer:
    names, efficiency = ("amplifiers", "BSs", "fronthaul", "users", "fixed"), f"{utility / 1e6:.6g}"
    parts = ", ".join(f"{name} {getattr(found, f'drawn_{name.lower()}_w'):.4g}" for name in names)
    drawn = f"{found.drawn_w:.5g} W: {parts}"
    return _sum_rate(found, utility, bound)._replace(
        headline=f"efficiency={efficiency} Mbit/J",
        pursued=[("Drawn", drawn), ("Efficiency", f"{efficiency} Mbit/J")],
        bound=("Upper bound", f"{bound / 1e6:.6g} Mbit/J"),
    )


def cost_gap(objective: float, lower_bound: float) -> float:
    return _gap(lower_bound, objective)


def margin_gap(margin_db: float, upper_bound_db: float) -> float:
    """Of the SINRs as linear ratios."""
    return _gap_of_logs(NEPERS_PER_DB * margin_db, NEPERS_PER_DB * upper_bound_db)


def _gap(low: float, high: float) -> float:
    """1 - low / high. A false bound makes it negative, and only rounding is hidden."""
    if low > high * (1 + _ROUNDING):
        return 1 - low / high if high > 0 else -math.inf
    return 1 - low / high if low < high else 0.0


def _gap_of_logs(low: float, high: float) -> float:
    larger = max(low, high)  # so that neither power overflows
    return _gap(math.exp(low - larger), math.exp(high - larger)) if larger < math.inf else 1.0


def percent(share: float) -> str:
    """A gap that is not closed never shows as 0%."""
    if 0 < share < 1e-4:
        return "under 0.01%"
    return f"{share:.2%}" if share else "0%"
