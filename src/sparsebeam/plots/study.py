"""Figures from the summary of a study: one line per method, with 95% intervals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.plots import labels, panels, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_HEAVY_TAILED = ("objective", "solves", "time_s")


def overview(
    summary: "DataFrame",
    swept: Sequence[str],
    unit: str = "draws",
    quantity: str | Sequence[str] | None = None,
    ax: Any = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    versus: str | None = None,
) -> "Figure":
    """A column per quantity against the swept key `x`, and a row per value of the other keys."""
    summary = panels.chosen(summary, swept, where)
    free = [key for key in swept if key not in (where or {})]
    if x is None:
        x = next((key for key in free if summary[key].nunique() > 1), (*free, "method")[0])
    else:
        panels.check_swept(x, swept)
    others = [key for key in free if key != x]
    groups = panels.groups(summary, others)
    names = _usual(summary, versus) if quantity is None else _checked(quantity, summary, swept)
    if ax is None:
        figure, axes = panels.new(panels.shown(len(groups)), len(names), sharey="col")
        panels.note_left_out(figure, len(groups))
    else:
        figure, axes = panels.given(ax, len(groups), len(names), others)
    for row, (title, group) in zip(axes, groups, strict=False):
        for panel, y in zip(row, names, strict=True):
            _draw_methods(panel, group, x, y)
            panel.set_ylabel(labels.mean_label(y, unit, versus))
            if title:
                panel.set_title(title, fontsize="medium")
    for column, y in zip(axes.T, names, strict=True):
        for panel in column:
            _fit_values(panel, summary, y, unit)
    if x != "method" and ax is None:
        panels.legend(figure, list(summary["method"].unique()))
    elif x != "method":
        panels.legend_inside(axes[0, 0])
    return figure


def panels_by_weight(summary: "DataFrame", x: str, names: Mapping[str, str]) -> "Figure":
    groups = panels.groups(summary.sort_values("power_weight", kind="stable"), ["power_weight"])
    figure, axes = panels.new(1, len(groups), size=(11.0, 4.2), sharey=True)
    for ax, (title, group) in zip(axes[0], groups, strict=True):
        _draw_methods(ax, group, x, "backhaul_per_user")
        ax.set_title(title, fontsize="medium")
    axes[0, 0].set_ylabel(labels.axis_label("backhaul_per_user"))
    axes[0, 0].set_ylim(bottom=0)
    panels.legend(figure, [names.get(each, each) for each in summary["method"].unique()])
    return figure


def trade_off(summary: "DataFrame", names: Mapping[str, str]) -> "Figure":
    """Each method's curve as the weight rises. Paired draws make its shape surer than its level."""
    figure, axes = panels.new(1, 1, size=(7.0, 5.2))
    methods = summary.groupby("method", sort=False)
    for style, (_, rows) in zip(panels.styles(), methods, strict=False):
        axes[0, 0].plot(rows["backhaul_per_user"], rows["power_dbm"], **style)
    axes[0, 0].set_xlabel(labels.axis_label("backhaul_per_user"))
    axes[0, 0].set_ylabel(labels.mean_label("power_dbm", "draws", None))
    panels.legend(figure, [names.get(each, each) for each in summary["method"].unique()])
    return figure


def _usual(summary: "DataFrame", versus: str | None) -> list[str]:
    """Those of the usual panels that have something to show."""
    # Admission and max-min pursue something other than the objective.
    aim = next(name for name in ("margin_db", "num_served", "objective") if name in summary)
    names = ["backhaul_per_user", "power_dbm", "outage", aim]
    if versus is not None:
        aim_diff = "margin_diff_db" if aim == "margin_db" else f"{aim}_diff"
        names = [n for n in ("backhaul_per_user_diff", "power_diff_db", aim_diff) if n in summary]
    telling = summary[names].notna() & ((summary[names] > 0) | (np.array(names) != "outage"))
    return [name for name in names if telling[name].any()] or names[:1]


def _checked(quantity: Any, summary: "DataFrame", swept: Sequence[str]) -> list[str]:
    ends = ("_ci", "_low", "_high")
    known = [name for name in summary if name not in (*swept, "method") and not name.endswith(ends)]
    names = list(quantity) if isinstance(quantity, list | tuple) and quantity else [quantity]
    for name in names:
        if not isinstance(name, str) or name not in known:
            paired = isinstance(name, str) and labels.is_difference(name)
            remedy = f"choose from {', '.join(known)}"
            if paired and not any(map(labels.is_difference, known)):
                remedy = "a difference needs versus=, the method to compare with"
            raise InputError(f"there is no quantity {name!r:.60} to plot: {remedy}")
    return names


def _draw_methods(ax: "Axes", summary: "DataFrame", x: str, y: str) -> None:
    values = summary[x].drop_duplicates().tolist()
    numeric = summary[x].dtype.kind in "if" and np.isfinite(values).all()
    methods = summary.groupby("method", sort=False)
    for rank, (style, (method, rows)) in enumerate(zip(panels.styles(), methods, strict=False)):
        rows = rows.sort_values(x) if numeric else rows
        # Without a line to follow, methods stand side by side.
        aside = 0 if x == "method" else 0.5 * ((rank + 0.5) / len(methods) - 0.5)
        places = rows[x] if numeric else [values.index(value) + aside for value in rows[x]]
        style |= {"linestyle": "-" if numeric else "none", "label": labels.typeset(str(method))}
        ax.errorbar(places, rows[y], _reach(rows, y), elinewidth=0.7, capsize=2, **style)
    if numeric:
        scales.set_numbers(ax, x, values)
    else:
        scales.set_names(ax, values)
    ax.set_xlabel("" if x == "method" else labels.axis_label(x))


def _reach(rows: "DataFrame", y: str) -> Any:
    """How far the interval goes below and above; never to a value that `y` cannot take."""
    if y == "outage":
        return np.array([rows[y] - rows["outage_low"], rows["outage_high"] - rows[y]])
    if f"{y}_ci" not in rows:
        return None
    half = rows[f"{y}_ci"].to_numpy()
    return np.array([np.minimum(half, (rows[y] - _least(y)).clip(lower=0)), half])


def _least(y: str) -> float:
    if labels.in_decibels(y) or labels.is_difference(y):
        return -np.inf
    return 1.0 if y == "objective_over_best" else 0.0


def _fit_values(ax: "Axes", summary: "DataFrame", y: str, unit: str) -> None:
    bottom, top = ax.get_ylim()
    if summary[y].isna().all():
        panels.note_nothing(ax, unit, summary["compared"].any())
    elif y in _HEAVY_TAILED and scales.spans_decades(summary[y]):
        ax.set_yscale("log")
        # An interval that reaches zero runs off the bottom.
        lows = summary[y] - (0 if (reach := _reach(summary, y)) is None else reach[0])
        if not (lows > summary[y].min() / 10).all():
            ax.set_ylim(bottom=summary[y].min() / 2)
    elif limits := scales.range_if_constant([bottom, top], y):
        ax.set_ylim(limits)
    elif bottom < _least(y):
        ax.set_ylim(bottom=_least(y) - 0.03 * (top - _least(y)))  # room for a marker there
