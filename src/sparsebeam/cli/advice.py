"""What to tell a user whose targets cannot be met, or whose result looks like a slip."""

import math

from sparsebeam.cli import terminal
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution, rates_of
from sparsebeam.solution.answers import Figures
from sparsebeam.solvers.fixed_links.margin.bracket import Margin

# One nanowatt and ten kilowatts: no radio network sends less or more.
_PLAUSIBLE_DBM = (-60.0, 70.0)
_CHANNEL_UNITS = "the channels must be linear amplitudes with path loss, and the noise in dBm"
_GAIN_UNITS = "the gains must be those of power, with path loss, and the noise in dBm"


def warn_of_power(design: Solution, full: Solution | None, of_gains: bool) -> None:
    """If the design's is implausible. `full` is full cooperation."""
    (low_dbm, high_dbm), units = _PLAUSIBLE_DBM, _GAIN_UNITS if of_gains else _CHANNEL_UNITS
    if design.power_dbm < low_dbm:
        cause = f"low. Check the units: {units} (for unit noise, give --noise-dbm 0)."
    elif design.power_dbm <= high_dbm:
        return
    elif full is not None and full.power_dbm <= high_dbm:
        cause = f"high; full cooperation needs {full.power_dbm:.0f} dBm. "
        cause += "Raise --power-weight, or set --max-power-dbm."
    else:
        cause = f"high. Check the units: {units}. If they are, some user is nearly out of reach."
    terminal.tell(f"warning: a total power of {design.power_dbm:.0f} dBm is implausibly {cause}")


def about_margin(problem: Problem, margin: Margin, admit_hint: str) -> Figures:
    """For the report on an infeasible network."""
    margin_db = margin.met_db
    value, remedies = "none: lowering the targets cannot help", [admit_hint]
    if math.isfinite(margin_db):
        # Rounded away from the margin, where the power needed can be infinite.
        cut_db = math.floor(-100 * margin_db + 1.5) / 100
        value = f"{margin_db:.2f} dB"
        remedies.insert(0, _lower_targets(problem, cut_db))
    if not margin.settled:
        why = "the search for it was cut short" if margin.cut_short else "not proved more closely"
        value = f"{margin.interval}; {why}"
    remedy = ", or ".join(filter(None, remedies))
    return [("Max SINR margin", value), *([("Try", remedy)] if remedy else [])]


def _lower_targets(problem: Problem, cut_db: float) -> str:
    if problem.rate is None:
        return f"targets lower by {cut_db:.2f} dB or more"
    rates = rates_of(problem.sinr_db - cut_db, problem.prelog) * (1 - 5e-3)  # for 3 digits
    if problem.rate.min() == problem.rate.max():
        return f"--rate {rates[0]:.3g} or less"
    return f"all rates at {(rates / problem.rate).min():.3g} times theirs or less"
