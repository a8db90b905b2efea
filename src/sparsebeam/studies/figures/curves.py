"""One panel of a summary: a line per method, with 95% intervals, hollow where draws are few."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame

from sparsebeam.questions.table import COLUMNS, Question
from sparsebeam.studies.figures import labels, panels, scales

# The other columns are means or quantiles over the compared draws.
_OVER_ALL_DRAWS = (
    *("draws", "optimal", "feasible", "infeasible", "empty", "unknown", "failed", "compared"),
    *("outage", "no_design", "proved", "scored"),
)
_BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2}
_NOTE: dict[str, Any] = {"textcoords": "offset points", "size": 7, "color": "0.3"}
_COUNT_WIDTH = 0.13  # about that of "n=10", as a share of a panel


def against_sweep(ax: Axes, summary: DataFrame, x: str, y: str) -> None:
    """`x` is a swept key, or "method"."""
    values = summary[x].drop_duplicates().tolist()
    numeric = _is_numeric(summary, x)
    count = summary["method"].nunique()
    for rank, (style, rows) in enumerate(_by_method(summary, x)):
        # Without a line to follow, methods stand side by side.
        aside = 0 if x == "method" else 0.5 * ((rank + 0.5) / count - 0.5)
        places = rows[x] if numeric else [values.index(value) + aside for value in rows[x]]
        ax.errorbar(
            places, rows[y], error_bars(rows, y), ls="-" if numeric else "none", **_BARS | style
        )
        if y not in _OVER_ALL_DRAWS:
            _hollow(ax, places, rows[y], rows["few_compared"], style)
        if y == "outage" and (rows["no_design"] > rows["outage"]).any():
            # Outage alone would draw a method that fails on top of one that does not.
            dotted: dict[str, Any] = {"label": f"{style['label']}, no design", "marker": "x"}
            ax.plot(places, rows["no_design"], ls=":" if numeric else "none", **style | dotted)
    if numeric:
        scales.set_numbers(ax, x, values)
    else:
        scales.set_names(ax, values)
    ax.set_xlabel("" if x == "method" else labels.axis_label(x))
    if y not in _OVER_ALL_DRAWS:
        few = summary[summary["few_compared"]].drop_duplicates(x)
        places = few[x].tolist() if numeric else [values.index(value) for value in few[x]]
        _write_counts(ax, places, few["compared"].tolist())


def least_bound(ax: Axes, summary: DataFrame, x: str, y: str, question: Question) -> bool:
    """Draw the least of the methods' bounds on `y`, and say whether there is one."""
    aim = question.headed_columns[0].name
    if not question.bounded or y not in (aim, question.bounded):
        return False
    # Weights and logarithms make it a bound on something else, and may differ between methods.
    plain = np.isclose(summary[question.bounded], summary[aim], rtol=1e-9, atol=0)
    alone = y == question.bounded and summary["method"].nunique() == 1
    bounds = summary[question.bound].where(plain | alone)
    if bounds.isna().all():
        return False
    style: dict[str, Any] = {"color": "0.3", "ls": "--", "lw": 1}
    if x == "method":
        ax.axhline(bounds.min(), **style)
    elif _is_numeric(summary, x):
        ax.plot(bounds.groupby(summary[x]).min(), marker="_", **style)
    else:
        least = bounds.groupby(summary[x], sort=False, dropna=False).min()
        ax.hlines(least, np.arange(len(least)) - 0.3, np.arange(len(least)) + 0.3, **style)
    return True


def against_result(ax: Axes, summary: DataFrame, x: str, y: str, along: str) -> None:
    """Each method's curve as the swept key `along` changes; with "method", one point each."""
    for rank, (style, rows) in enumerate(_by_method(summary, along)):
        joined = "-" if summary[along].dtype.kind in "if" else "none"
        # Bars both ways would bury the curves, if they were as dark.
        bars: dict[str, Any] = {"ecolor": (style["color"], 0.3), "elinewidth": 0.7}
        ax.errorbar(
            rows[x], rows[y], error_bars(rows, y), error_bars(rows, x), ls=joined, **bars | style
        )
        if not {x, y} <= set(_OVER_ALL_DRAWS):
            _hollow(ax, rows[x], rows[y], rows["few_compared"], style)
        if along != "method" and (rank == 0 or joined == "none"):
            _write_values(ax, rows.dropna(subset=[x, y]), x, y, along)


def has_hollow(summary: DataFrame, names: Any) -> bool:
    return bool(summary["few_compared"].any()) and not set(names) <= set(_OVER_ALL_DRAWS)


def error_bars(rows: DataFrame, y: str) -> Any:
    """How far the interval goes below and above; never to a value that `y` cannot take."""
    if f"{y}_low" in rows:
        return np.array([rows[y] - rows[f"{y}_low"], rows[f"{y}_high"] - rows[y]])
    if f"{y}_ci" not in rows:
        return None
    half = rows[f"{y}_ci"].to_numpy()
    return np.array([np.minimum(half, (rows[y] - least(y)).clip(lower=0)), half])


def least(y: str) -> float:
    if labels.in_decibels(y) or labels.is_difference(y) or (y in COLUMNS and COLUMNS[y].is_signed):
        return -np.inf
    return 1.0 if y == "objective_over_best" else 0.0


def _is_numeric(summary: DataFrame, key: str) -> bool:
    return summary[key].dtype.kind in "if" and bool(np.isfinite(summary[key]).all())


def _by_method(summary: DataFrame, key: str) -> Iterator[tuple[dict[str, Any], DataFrame]]:
    """Each method's style and lines, in rising order of a key that holds numbers."""
    methods = summary.groupby("method", sort=False)
    for style, (method, rows) in zip(panels.styles(), methods, strict=False):
        ordered = rows.sort_values(key) if rows[key].dtype.kind in "if" else rows
        yield style | {"label": labels.typeset(str(method))}, ordered


def _hollow(ax: Axes, x: Any, y: Any, few: Any, style: dict[str, Any]) -> None:
    if (few := np.asarray(few & np.isfinite(y))).any():
        ax.scatter(
            np.asarray(x, float)[few],
            np.asarray(y, float)[few],
            (style["markersize"] + 1.5) ** 2,
            marker=style["marker"],
            facecolor="white",
            edgecolor=style["color"],
            zorder=style["zorder"] + 1,
        )


def _write_counts(ax: Axes, places: list[Any], counts: list[int]) -> None:
    """Along the top, turned where they stand close. A count of 0 explains a missing point."""
    if not places:
        return
    ax.update_datalim([(place, 0) for place in places], updatey=False)
    ax.margins(x=0.08)
    left, right, *spots = ax.xaxis.get_transform().transform(np.array([*ax.get_xlim(), *places]))
    turned = np.diff(np.sort(spots)).min(initial=np.inf) < _COUNT_WIDTH * abs(right - left)
    ax.margins(y=0.18 if turned else 0.13)
    top: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "top"}
    top |= {"rotation": 90 * turned, "bbox": {"color": "w", "pad": 0.5}, "zorder": 5}
    for place, count in zip(places, counts, strict=True):
        ax.annotate(f"n={count:,}", (place, 1), (0, -3), **top | _NOTE)


def _write_values(ax: Axes, rows: DataFrame, x: str, y: str, along: str) -> None:
    """Beside each point that is not crowded by one before it."""
    points = rows[[x, y]].to_numpy(float)
    span = np.ptp(points, axis=0) if len(points) else 0
    written: list[Any] = []
    for point, value in zip(points, rows[along].tolist(), strict=True):
        if all((abs(point - other) > 0.06 * span).any() for other in written):
            written.append(point)
            # Below and to the left of the best curve, no other lies.
            text = labels.value_text(value)
            ax.annotate(text, tuple(point), (-3, -3), ha="right", va="top", zorder=5, **_NOTE)
