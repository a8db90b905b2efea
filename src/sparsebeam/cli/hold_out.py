"""--hold-out: try a design and its links on other draws, and say how they fared."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, only_users
from sparsebeam.questions.hold_out import LinkTrial, Score, score_design, try_links
from sparsebeam.questions.margin import margin_on_links_db, shifted
from sparsebeam.solution import Solution
from sparsebeam.solution.answers import Figures, percent
from sparsebeam.solution.display import counted, index_ranges, power_words, rate_words

_MOST_NAMED, _MOST_RATES = 12, 40


class OtherDraws(NamedTuple):
    problem: Problem
    draws: range  # counted among all that were read, or else from 0
    is_drawn: bool = False  # anew from gains, and not read


class HeldOut(NamedTuple):
    other: OtherDraws
    design: Solution
    score: Score | str  # of the design as it stands, or why it has none
    # Of the links, with beamformers that are fitted again. Chosen rates have neither.
    trial: LinkTrial | None = None
    margin_db: float | None = None  # over the given targets; for max-min, or where they fail


def try_design(design: Solution, other: OtherDraws) -> HeldOut:
    """Users left out stay out, and a margin raises the targets."""
    assert design.links is not None
    try:
        held = HeldOut(other, design, score_design(design, other.problem))
    except InputError as error:
        held = HeldOut(other, design, str(error))
    if design._answer.chooses_rates:
        return held
    served = np.flatnonzero(design.links.any(axis=1))
    problem, links = only_users(other.problem, served), design.links[served]
    trial = try_links(shifted(problem, design.margin_db) if design.margin_db else problem, links)
    if design.margin_db is None and trial.status != "infeasible":
        return held._replace(trial=trial)
    return held._replace(trial=trial, margin_db=margin_on_links_db(problem, links))


def record(held: HeldOut) -> dict[str, Any]:
    """Strict JSON values."""
    found: dict[str, Any] = {"draws": list(held.other.draws), "over_draws": "average"}
    if (trial := held.trial) is not None:
        found |= {"over_draws": trial.over_draws, "status": trial.status}
        found["power_mw"] = _finite(trial.power_mw)
    if held.margin_db is not None:
        found["margin_db"] = _finite(held.margin_db)
    if isinstance(score := held.score, Score):
        found["sent_power_mw"] = score.power_mw
        for name in ("sinr_db", "rates", "bs_power_mw", "user_power_mw"):
            found[name] = [_finite(value) for value in getattr(score, name).tolist()]
    if trial is None or trial.draw_power_mw is None:
        return found
    return found | {
        "draw_power_mw": [_finite(power_mw) for power_mw in trial.draw_power_mw.tolist()],
        "outage": trial.outage,
        "unknown_share": trial.unknown_share,
        "infeasible_draws": _among(held, np.isinf(trial.draw_power_mw)),
        "unknown_draws": _among(held, np.isnan(trial.draw_power_mw)),
        "within_power_limits": trial.within_power_limits,
    }


def figures(held: HeldOut) -> Figures:
    trial, draws = held.trial, held.other.draws
    which = "drawn anew" if held.other.is_drawn else index_ranges(draws)
    lines = [("Held out", f"{counted(len(draws), 'draw')} ({which}), same links")]
    if trial is None or trial.draw_power_mw is None:
        lines += _as_it_stands(held)
    if held.design.margin_db is not None:
        return [*lines, *_margin(held)]
    if trial is None:
        return lines
    if trial.draw_power_mw is not None:
        return [*lines, *_on_each_draw(held, trial, trial.draw_power_mw), *_margin(held)]
    failures = {
        "infeasible": "no design meets the targets (proved)",
        "unknown": "no design found, none ruled out",
    }
    meets = f"{power_words(trial.power_mw)} would meet the targets on them"
    return [*lines, ("  Fitted again", failures.get(trial.status, meets)), *_margin(held)]


def _margin(held: HeldOut) -> Figures:
    if held.margin_db is None:
        return []
    if held.margin_db == -math.inf:
        return [("  Margin", "none: these links do not reach every user on every draw")]
    text = f"{held.margin_db:z.3f} dB with beamformers fitted again"
    if isinstance(held.score, Score) and held.design.margin_db is not None:
        least_db = (held.score.sinr_db - held.other.problem.sinr_db).min()
        text += f", {least_db:z.3f} dB as it stands"
    return [("  Margin", text)]


def _on_each_draw(held: HeldOut, trial: LinkTrial, draw_power_mw: NDArray[np.float64]) -> Figures:
    lines, power = (
        [("  No design", _share(held, np.isinf(draw_power_mw)))],
        power_words(trial.power_mw),
    )
    if trial.unknown_share:
        lines.append(("  Unknown", _share(held, np.isnan(draw_power_mw))))
    if served := int(np.isfinite(draw_power_mw).sum()):
        lines.append(("  Power", f"{power}, the mean over the {served} with a design"))
        if not trial.within_power_limits:
            verdict = "undecided" if trial.within_power_limits is None else "cannot be kept"
            lines.append(("  Power limits", f"{verdict}; the power above ignores them"))
    return lines


def _as_it_stands(held: HeldOut) -> Figures:
    score, design = held.score, held.design
    if not isinstance(score, Score):
        return [("  Rates", f"none: {score}")]
    assert design.links is not None and design.sinr_db is not None
    served = np.flatnonzero(design.links.any(axis=1))
    changes_db = score.sinr_db[served] - design.sinr_db[served]
    lines = [("  Rates", f"{rate_words(score.rates)}, by the design as it stands")]
    if len(score.rates) <= _MOST_RATES:
        lines.append(("  By user", ", ".join(f"{rate:.3f}" for rate in score.rates)))
    worst = f"{changes_db.min():+z.2f} dB for user {served[changes_db.argmin()]}"
    lines.append(("  SINR change", f"{np.median(changes_db):+z.2f} dB in the median, {worst}"))
    return [*lines, ("  Power", power_words(score.power_mw))]


def _share(held: HeldOut, flagged: NDArray[np.bool_]) -> str:
    draws = _among(held, flagged)
    text = (
        f"{len(draws)} of {len(held.other.draws)} ({percent(len(draws) / len(held.other.draws))})"
    )
    if 0 < len(draws) <= _MOST_NAMED:
        text += f": draw{'s' * (len(draws) > 1)} {index_ranges(draws)}"
    return text


def _among(held: HeldOut, flagged: NDArray[np.bool_]) -> list[int]:
    return (held.other.draws.start + np.flatnonzero(flagged)).tolist()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
