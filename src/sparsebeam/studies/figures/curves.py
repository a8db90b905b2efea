"""One panel of a summary: a line per method, with 95% intervals, hollow where draws are few."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame

from sparsebeam.questions.table import COLUMNS
from sparsebeam.studies.columns import STATUSES, Columns
from sparsebeam.studies.figures import labels, panels, scales

# The other columns are means or quantiles over the compared draws.
_OVER_ALL_DRAWS = (*STATUSES, "draws", "compared", "outage", "no_design", "proved", "breaks_cap")
_BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2}
_NOTE: dict[str, Any] = {"textcoords": "offset points", "size": 7, "color": "0.3"}
_COUNT_WIDTH = 0.13  # about that of "n=10", as a share of a panel


def against_sweep(ax: Axes, summary: DataFrame, x: str, y: str, styles: panels.Styles) -> None:
    """`x` is a swept key, or "method"."""
    place, joined = _places(summary, x), summary[x].dtype.kind in "if"
    for rank, (style, rows) in enumerate(_by_method(summary, x, styles)):
        # Without a line to follow, methods stand side by side.
        aside = 0 if joined or x == "method" else 0.5 * ((rank + 0.5) / len(styles) - 0.5)
        places = rows[x].map(place) + aside
        ax.errorbar(
            places, rows[y], error_bars(rows, y), ls="-" if joined else "none", **_BARS | style
        )
        if y not in _OVER_ALL_DRAWS:
            _mark(ax, places, rows[y], rows, style)
        if y == "outage" and (rows["no_design"] > rows["outage"]).any():
            # Outage alone would draw a method that fails on top of one that does not.
            dotted: dict[str, Any] = {"label": f"{style['label']}, no design", "marker": "x"}
            ax.plot(places, rows["no_design"], ls=":" if joined else "none", **style | dotted)
    if _is_numeric(summary, x):
        scales.set_numbers(ax, x, list(place))
    else:
        scales.set_names(ax, list(place))
    if y not in _OVER_ALL_DRAWS:
        counts = summary[summary["few_compared"]].groupby(x, sort=False)["compared"].max()
        _write_counts(ax, [place[value] for value in counts.index], counts.tolist())


def least_bound(ax: Axes, summary: DataFrame, x: str, y: str, columns: Columns) -> bool:
    """Draw the least of the methods' bounds on `y`, and say whether there is one."""
    bound, rows = with_bound_on(y, summary, columns)
    if rows.empty:
        return False
    rows, style = rows.sort_values(bound).drop_duplicates(x), panels.BOUND.copy()
    if x == "method":
        style["marker"] = ""
        ax.axhline(rows[bound].iloc[0], **style)
        return True
    rows = rows.assign(_place=rows[x].map(_places(summary, x))).sort_values("_place")
    style |= _BARS | ({} if summary[x].dtype.kind in "if" else {"ls": "none"})
    ax.errorbar(rows["_place"], rows[bound], error_bars(rows, bound), **style)
    return True


def with_bound_on(y: str, rows: DataFrame, columns: Columns) -> tuple[str, DataFrame]:
    """The column of the upper bound on `y`, and the lines of a summary or rows that have one."""
    aim = columns.question.headed_columns[0].name
    bounded = columns.question.bounded if y == aim else y
    if (bound := columns.bounds.get(bounded, "")) not in rows or "upper" not in bound:
        return "", rows[:0]
    # Weights and logarithms make it a bound on something else, and may differ between methods.
    is_plain = np.isclose(rows[columns.question.bounded], rows[aim], rtol=1e-9, atol=0)
    is_plain |= y == bounded and rows["method"].nunique() == 1
    return bound, rows[is_plain & np.isfinite(rows[bound])]


def against_result(
    ax: Axes, summary: DataFrame, x: str, y: str, along: str, styles: panels.Styles
) -> None:
    """Each method's curve as the swept key `along` changes; with "method", one point each."""
    for rank, (style, rows) in enumerate(_by_method(summary, along, styles)):
        joined = "-" if summary[along].dtype.kind in "if" else "none"
        # Bars both ways would bury the curves, if they were as dark.
        bars: dict[str, Any] = {"ecolor": (style["color"], 0.3), "elinewidth": 0.7}
        ax.errorbar(
            rows[x], rows[y], error_bars(rows, y), error_bars(rows, x), ls=joined, **bars | style
        )
        if not {x, y} <= set(_OVER_ALL_DRAWS):
            _mark(ax, rows[x], rows[y], rows, style)
        if along != "method" and (rank == 0 or joined == "none"):
            _write_values(ax, rows.dropna(subset=[x, y]), x, y, along)


def marks_in_words(
    summary: DataFrame, names: Any, x: str, along: str, beside: str, unit: str
) -> str:
    """What the marks on the panels of these `names` mean. `beside` is the meaning of `along`."""
    is_swept = x == along
    has_means = not {*names, *[x] * (not is_swept)} <= set(_OVER_ALL_DRAWS)
    has_crosses = (
        is_swept and "outage" in names and (summary["no_design"] > summary["outage"]).any()
    )
    notes = {
        f"Beside the points: {labels.axis_label(beside)}.": along not in (x, "method"),
        f"Hollow: few {unit} compared{' (n)' * is_swept}.": has_means
        and summary["few_compared"].any(),
        panels.RINGED: has_means and _breaks_cap(summary).any(),
        "No point: too few designs.": has_means and (summary["compared"] == 0).any(),
        "Crosses: no design, for any reason.": has_crosses,
    }
    return " ".join(note for note, holds in notes.items() if holds)


def _breaks_cap(rows: DataFrame) -> Any:
    return np.broadcast_to(np.greater(rows.get("breaks_cap", 0), 0), len(rows))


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


def _places(summary: DataFrame, key: str) -> dict[Any, float]:
    """Where each value of `key` stands. Names, and numbers with inf, are spread evenly."""
    values = summary[key].drop_duplicates().tolist()
    values = sorted(values) if summary[key].dtype.kind in "if" else values
    return {value: value if _is_numeric(summary, key) else at for at, value in enumerate(values)}


def _by_method(
    summary: DataFrame, key: str, styles: panels.Styles
) -> Iterator[tuple[dict[str, Any], DataFrame]]:
    """Each method's style and lines, in rising order of a key that holds numbers."""
    for method, rows in summary.groupby("method", sort=False):
        yield styles[str(method)], rows.sort_values(key) if rows[key].dtype.kind in "if" else rows


def _mark(ax: Axes, x: Any, y: Any, rows: DataFrame, style: dict[str, Any]) -> None:
    panels.ring(ax, x[_breaks_cap(rows)], y[_breaks_cap(rows)], style)
    if (few := rows["few_compared"] & np.isfinite(y)).any():
        hollow = {"marker": style["marker"], "facecolor": "white", "edgecolor": style["color"]}
        size = (style["markersize"] + 1.5) ** 2
        ax.scatter(x[few], y[few], size, zorder=style["zorder"] + 1, **hollow)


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
