"""--hold-out: try a design's links on the last draws, and say how they fared."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam._display import counted, index_ranges, percent
from sparsebeam.analysis.hold_out import LinkTrial, try_links
from sparsebeam.problem import Problem, only_users
from sparsebeam.solution import Solution
from sparsebeam.units import to_db

_MOST_NAMED = 12


class HeldOut(NamedTuple):
    draws: range  # counted among all that were read
    trial: LinkTrial


def try_design(problem: Problem, design: Solution, channels: NDArray[np.complex128]) -> HeldOut:
    """`channels` are the problem's draws and then those held back. Users left out stay out."""
    assert design.links is not None
    served = np.flatnonzero(design.links.any(axis=1))
    held = only_users(problem.replace(channels=channels[problem.num_draws :]), served)
    return HeldOut(range(problem.num_draws, len(channels)), try_links(held, design.links[served]))


def record(held: HeldOut) -> dict[str, Any]:
    """Strict JSON values."""
    trial = held.trial
    found = {
        "draws": list(held.draws),
        "over_draws": trial.over_draws,
        "status": trial.status,
        "power_mw": _finite(trial.power_mw),
    }
    if trial.draw_power_mw is None:
        return found
    return found | {
        "draw_power_mw": [_finite(power_mw) for power_mw in trial.draw_power_mw.tolist()],
        "outage": trial.outage,
        "unknown_share": trial.unknown_share,
        "infeasible_draws": _among(held, np.isinf(trial.draw_power_mw)),
        "unknown_draws": _among(held, np.isnan(trial.draw_power_mw)),
        "within_power_limits": trial.within_power_limits,
    }


def figures(held: HeldOut) -> list[tuple[str, str]]:
    """Labels and values for the report."""
    trial, draws = held.trial, held.draws
    lines = [("Held out", f"{counted(len(draws), 'draw')} ({index_ranges(draws)}), same links")]
    power = f"{trial.power_mw:.5g} mW ({to_db(trial.power_mw):z.2f} dBm)"
    if trial.draw_power_mw is None:
        failures = {
            "infeasible": "no design (proved)",
            "unknown": "no design found, none ruled out",
        }
        return [*lines, ("  Power", failures.get(trial.status, f"{power}, the mean over them"))]
    lines.append(("  No design", _share(held, np.isinf(trial.draw_power_mw))))
    if trial.unknown_share:
        lines.append(("  Unknown", _share(held, np.isnan(trial.draw_power_mw))))
    if served := int(np.isfinite(trial.draw_power_mw).sum()):
        lines.append(("  Power", f"{power}, the mean over the {served} with a design"))
        if not trial.within_power_limits:
            verdict = "undecided" if trial.within_power_limits is None else "cannot be kept"
            lines.append(("  Power limits", f"{verdict}; the power above ignores them"))
    return lines


def _share(held: HeldOut, flagged: NDArray[np.bool_]) -> str:
    draws = _among(held, flagged)
    text = f"{len(draws)} of {len(held.draws)} ({percent(len(draws) / len(held.draws))})"
    if 0 < len(draws) <= _MOST_NAMED:
        text += f": draw{'s' * (len(draws) > 1)} {index_ranges(draws)}"
    return text


def _among(held: HeldOut, flagged: NDArray[np.bool_]) -> list[int]:
    return (held.draws.start + np.flatnonzero(flagged)).tolist()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
