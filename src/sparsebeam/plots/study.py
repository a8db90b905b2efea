"""Figures from the summary of a study: one line per method, with 95% intervals."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Okabe and Ito's colours, with a marker each so that print in grey still tells them apart.
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888")
_MARKERS = ("o", "s", "^", "v", "D", "P", "X", "<", ">")
_MOST_ROWS = 8
_AXIS_LABELS = {
    "backhaul_per_user": "Backhaul cost per user, $C_B/K$",
    "power_dbm": "Total power, mean of dBm",
    "outage": "Outage (share of draws)",
    "sinr_db": "SINR target (dB)",
    "user_density_per_km2": "Users per km²",
    "bs_density_per_km2": "BSs per km²",
}


def overview(summary: "DataFrame", swept: Sequence[str], unit: str = "draws") -> "Figure":
    """Backhaul, power and outage against the first swept key; a row per value of the others."""
    x, *others = swept or ["method"]
    groups = list(summary.groupby(others, sort=False, dropna=False)) if others else [((), summary)]
    shown = groups[:_MOST_ROWS]
    figure, axes = _panels(len(shown), 3, sharey="col")
    for row, (values, group) in zip(axes, shown, strict=True):
        for ax, y in zip(row, ("backhaul_per_user", "power_dbm", "outage"), strict=True):
            _draw_methods(ax, group, x, y)
        row[2].set_ylabel(_AXIS_LABELS["outage"].replace("draws", unit))
        title = ", ".join(f"{key} = {value}" for key, value in zip(others, values, strict=True))
        row[1].set_title(_literal(title), fontsize="medium")
    axes[0, 2].set_ylim(bottom=-0.03 * axes[0, 2].get_ylim()[1])  # room for a marker at 0
    if len(groups) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} combinations")
    if swept:
        _legend(figure, summary, {})
    return figure


def panels_by_weight(summary: "DataFrame", x: str, names: Mapping[str, str]) -> "Figure":
    groups = list(summary.groupby("power_weight"))
    figure, axes = _panels(1, len(groups), sharey=True)
    for ax, (weight, group) in zip(axes[0], groups, strict=True):
        _draw_methods(ax, group, x, "backhaul_per_user")
        ax.set_title(f"ε = {weight:g} per mW", fontsize="medium")
        ax.label_outer()
    axes[0, 0].set_ylim(bottom=0)
    _legend(figure, summary, names)
    return figure


def trade_off(summary: "DataFrame", names: Mapping[str, str]) -> "Figure":
    """Each method's curve as the weight rises. Paired draws make its shape surer than its level."""
    figure, axes = _panels(1, 1, size=(7.0, 5.2))
    for style, (_, rows) in zip(_styles(), summary.groupby("method", sort=False), strict=False):
        axes[0, 0].plot(rows["backhaul_per_user"], rows["power_dbm"], **style)
    axes[0, 0].set(xlabel=_AXIS_LABELS["backhaul_per_user"], ylabel=_AXIS_LABELS["power_dbm"])
    _legend(figure, summary, names)
    return figure


def _panels(rows: int, columns: int, size: Any = None, **sharing: Any) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    figure = Figure(size or (11.0, 1.0 + 3.2 * rows), dpi=150)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    axes: Any = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    return figure, axes


def _styles() -> Any:
    """Earlier methods are drawn on top."""
    for rank in itertools.count(1):
        yield {
            "color": _COLOURS[(rank - 1) % len(_COLOURS)],
            "marker": _MARKERS[(rank - 1) % len(_MARKERS)],
            "markersize": 4.5,
            "linewidth": 1.2,
            "zorder": 2 + 1 / rank,
        }


def _draw_methods(ax: "Axes", summary: "DataFrame", x: str, y: str) -> None:
    values = list(summary[x].unique())
    numeric = summary[x].dtype.kind in "if" and np.isfinite(values).all()
    for style, (_, rows) in zip(_styles(), summary.groupby("method", sort=False), strict=False):
        rows = rows.sort_values(x) if numeric else rows
        places = rows[x] if numeric else [values.index(value) for value in rows[x]]
        if y == "outage":
            reach = np.array([rows[y] - rows["outage_low"], rows["outage_high"] - rows[y]])
        else:
            reach = rows[f"{y}_ci"].to_numpy()
        line = "-" if numeric else "none"
        ax.errorbar(places, rows[y], reach, linestyle=line, elinewidth=0.7, capsize=2, **style)
    if not numeric:
        labels = [_literal(str(value)) for value in values]
        ax.set_xticks(range(len(values)), labels, rotation=25, ha="right")
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) >= 100 * min(values):
        ax.set_xscale("log")
    elif len(values) <= 8 and len(set(np.diff(sorted(values)).round(9))) <= 1:  # evenly spaced
        ax.set_xticks(values)
    ax.set(xlabel="" if x == "method" else _AXIS_LABELS.get(x, x), ylabel=_AXIS_LABELS[y])


def _legend(figure: "Figure", summary: "DataFrame", names: Mapping[str, str]) -> None:
    from matplotlib.lines import Line2D

    labels = [_literal(names.get(method, method)) for method in summary["method"].unique()]
    lines = [Line2D([], [], **style) for style in itertools.islice(_styles(), len(labels))]
    columns = int(figure.get_figwidth() // 2.3)
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
