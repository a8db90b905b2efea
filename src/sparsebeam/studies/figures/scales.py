"""Where the values of a sweep stand on an axis."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from sparsebeam.plots import canvas
from sparsebeam.studies.figures import labels

_MOST_TICKS = 8


def is_geometric(values: Sequence[float]) -> bool:
    """Whether a log axis spreads them clearly better. A zero may be among them."""
    positive = np.unique([value for value in values if value > 0])
    if min(values) < 0 or len(positive) < 2:
        return False
    if len(positive) == 2:
        return bool(positive[1] >= 100 * positive[0])
    return _least_step(np.log(positive)) > 1.4 * _least_step(positive)


def spans_decades(values: Any, factor: float = 30) -> bool:
    """Whether results are positive, and so far apart that a linear axis hides the small ones."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() >= factor * finite.min())


def range_if_constant(values: Any, name: str) -> tuple[float, float] | None:
    """Limits for results that differ only by rounding, which an axis would otherwise magnify."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    if not len(finite):
        return None
    middle = float(finite.mean())
    half = 1.0 if labels.in_decibels(name) else 0.1 * abs(middle)
    return (middle - half, middle + half) if np.ptp(finite) < 1e-3 * half else None


def set_results(ax: Axes, name: str, values: Any) -> None:
    """The x axis for these sorted results. A log axis leaves out zeros, as of users left out."""
    shown = values[values > 0] if name == "user_power_mw" else values
    is_logarithm = labels.in_decibels(name) or name.endswith("_rate")
    if not is_logarithm and spans_decades(shown, 10):
        ax.set_xscale("log", nonpositive="mask")
        if shown[-1] < 300 * shown[0]:  # There may be only one power of ten to label.
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            ax.xaxis.set_major_formatter(lambda value, _: _short(value))
        ax.xaxis.set_minor_formatter(NullFormatter())
        return
    if (values == values.round()).all():
        canvas.whole_ticks(ax.xaxis)
    if limits := range_if_constant(values, name):
        ax.set_xlim(limits)


def set_numbers(ax: Axes, key: str, values: Sequence[float]) -> None:
    values = sorted(values)
    if not labels.in_decibels(key) and is_geometric(values):
        _set_logarithmic(ax, values)
    elif len(values) <= _MOST_TICKS and len(set(np.diff(values).round(9))) <= 1:  # evenly spaced
        ax.set_xticks(values)
    elif all(float(value).is_integer() for value in values):
        canvas.whole_ticks(ax.xaxis)


def set_names(ax: Axes, values: Sequence[Any]) -> None:
    names = [labels.value_text(value) for value in values]
    names = [name if "$" in name else textwrap.fill(name, 24) for name in names]
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), names, **(slant if len("".join(names)) > 24 else {}))
    ax.set_xlim(-0.5, len(names) - 0.5)


def _set_logarithmic(ax: Axes, values: list[float]) -> None:
    if values[0] > 0:
        ax.set_xscale("log")
    else:
        # Zero stands one step to the left, behind a break in the axis.
        step = np.log10(values[-1] / values[1]) / min(len(values) - 2, _MOST_TICKS - 2)
        ax.set_xscale("symlog", linthresh=values[1], linscale=0.9 * step)
        mark: dict[str, Any] = {"ha": "center", "va": "center", "bbox": {"color": "w", "pad": 0}}
        ax.text(values[1] / 2, 0, "//", transform=ax.get_xaxis_transform(), **mark)
    if len(values) <= _MOST_TICKS or values[0] == 0:
        zero = values[:1] if values[0] == 0 else []
        ticks = zero + values[len(zero) :: -(-len(values) // _MOST_TICKS)]
        ax.set_xticks(ticks, [_short(tick) for tick in ticks])
        ax.set_xticks([], minor=True)


def _short(value: float) -> str:
    if value == 0 or 0.001 <= value < 10_000:
        return f"{value:.4g}"
    factor, exponent = f"{value:.2e}".split("e")
    times = "" if float(factor) == 1 else rf"{float(factor):g}{{\cdot}}"
    return f"${times}10^{{{int(exponent)}}}$"


def _least_step(values: Any) -> float:
    """As a share of the range."""
    return float(np.diff(values).min() / np.ptp(values))
