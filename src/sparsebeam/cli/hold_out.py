"""--hold-out: try a design and its links on other draws, and say how they fared."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsebeam.cli.report import MOST_ROWS
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, only_users
from sparsebeam.questions.hold_out import LinkTrial, Score, score_design, try_links
from sparsebeam.questions.margin import margin_on_links_db
from sparsebeam.solution import Solution
from sparsebeam.solution.answers import Figures, percent
from sparsebeam.solution.display import counted, index_ranges, power_words, rate_words
from sparsebeam.solvers.fixed_links.margin.shifts import shifted

_MOST_NAMED = 12
_NOT_FITTED = {
    "infeasible": "no design meets the targets (proved)",
    "unknown": "no design found, none ruled out",
}


class OtherDraws(NamedTuple):
    problem: Problem
    draws: range  # counted among all that were read, or else from 0
    is_drawn: bool = False  # anew from gains, and not read


def as_met(problem: Problem, design: Solution) -> Problem:
    """Without the users that the design leaves out, and with its margin on the targets."""
    served = only_users(problem, set(range(problem.num_users)) - set(design.rejected_users))
    return shifted(served, design.margin_db) if design.margin_db else served


class HeldOut:
    def __init__(self, design: Solution, other: OtherDraws) -> None:
        assert design.links is not None
        self._design, self._other = design, other
        self._served = np.flatnonzero(design.links.any(axis=1))
        try:  # the design as it stands, or why it has no score
            self._score: Score | str = score_design(design, other.problem)
        except InputError as error:
            self._score = str(error)
        # Its links, with beamformers that are fitted again. Chosen rates have neither of these.
        self._trial: LinkTrial | None = None
        self._margin_db = None  # over the given targets, where the design has one or they fail
        if not design._answer.chooses_rates:
            links = design.links[self._served]
            self._trial = try_links(as_met(other.problem, design), links)
            if design.margin_db is not None or self._trial.status == "infeasible":
                self._margin_db = margin_on_links_db(only_users(other.problem, self._served), links)

    def record(self) -> dict[str, Any]:
        """Strict JSON values."""
        found: dict[str, Any] = {"draws": list(self._other.draws), "over_draws": "average"}
        if (trial := self._trial) is not None:
            found |= {"over_draws": trial.over_draws, "status": trial.status}
            found["power_mw"] = _finite(trial.power_mw)
        if self._margin_db is not None:
            found["margin_db"] = _finite(self._margin_db)
        if isinstance(score := self._score, Score):
            found["sent_power_mw"] = score.power_mw
            for name in ("sinr_db", "rates", "bs_power_mw", "user_power_mw"):
                found[name] = _finite(getattr(score, name))
        if trial is None or trial.draw_power_mw is None:
            return found
        return found | {
            "draw_power_mw": _finite(trial.draw_power_mw),
            "outage": trial.outage,
            "unknown_share": trial.unknown_share,
            "infeasible_draws": self._among(np.isinf(trial.draw_power_mw)),
            "unknown_draws": self._among(np.isnan(trial.draw_power_mw)),
            "within_power_limits": trial.within_power_limits,
        }

    def figures(self) -> Figures:
        trial, draws = self._trial, self._other.draws
        lines = self._as_it_stands() if trial is None or trial.draw_power_mw is None else []
        if trial is not None and self._design.margin_db is None:
            lines += self._fitted_again(trial)
        if self._margin_db == -math.inf:
            lines.append(("Margin", "none: these links do not reach every user on every draw"))
        elif self._margin_db is not None:
            text = f"{self._margin_db:z.3f} dB with beamformers fitted again"
            if isinstance(self._score, Score) and self._design.margin_db is not None:
                least_db = (self._score.sinr_db - self._other.problem.sinr_db).min()
                text += f", {least_db:z.3f} dB as it stands"
            lines.append(("Margin", text))
        which = "drawn anew" if self._other.is_drawn else index_ranges(draws)
        heading = "Held out", f"{counted(len(draws), 'draw')} ({which}), same links"
        return [heading, *((f"  {label}", text) for label, text in lines)]

    def _as_it_stands(self) -> Figures:
        if not isinstance(score := self._score, Score):
            return [("Rates", f"none: {score}")]
        changes_db = score.sinr_db[self._served] - np.asarray(self._design.sinr_db)[self._served]
        lines = [("Rates", f"{rate_words(score.rates)}, by the design as it stands")]
        if len(score.rates) <= MOST_ROWS:
            lines.append(("By user", ", ".join(f"{rate:.3f}" for rate in score.rates)))
        worst = f"{changes_db.min():+z.2f} dB for user {self._served[changes_db.argmin()]}"
        lines.append(("SINR change", f"{np.median(changes_db):+z.2f} dB in the median, {worst}"))
        return [*lines, ("Power", power_words(score.power_mw))]

    def _fitted_again(self, trial: LinkTrial) -> Figures:
        power = power_words(trial.power_mw)
        if (powers_mw := trial.draw_power_mw) is None:
            meets = f"{power} would meet the targets on them"
            return [("Fitted again", _NOT_FITTED.get(trial.status, meets))]
        lines = [("No design", self._share(np.isinf(powers_mw)))]
        if trial.unknown_share:
            lines.append(("Unknown", self._share(np.isnan(powers_mw))))
        if served := int(np.isfinite(powers_mw).sum()):
            lines.append(("Power", f"{power}, the mean over the {served} with a design"))
            if not trial.within_power_limits:
                verdict = "undecided" if trial.within_power_limits is None else "cannot be kept"
                lines.append(("Power limits", f"{verdict}; the power above ignores them"))
        return lines

    def _share(self, flagged: Any) -> str:
        draws = self._among(flagged)
        text = f"{len(draws)} of {len(flagged)} ({percent(flagged.mean())})"
        if 0 < len(draws) <= _MOST_NAMED:
            text += f": draw{'s' * (len(draws) > 1)} {index_ranges(draws)}"
        return text

    def _among(self, flagged: Any) -> list[int]:
        return (self._other.draws.start + np.flatnonzero(flagged)).tolist()


def _finite(values: Any) -> Any:
    """A number or a list, with None for what JSON cannot hold."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
