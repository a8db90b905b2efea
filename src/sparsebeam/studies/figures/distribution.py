"""How a quantity is distributed over the draws of a study: one CDF per method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from sparsebeam.errors import InputError
from sparsebeam.studies.columns import derived
from sparsebeam.studies.figures import labels, panels, scales
from sparsebeam.studies.rows import OUTAGE, WITH_DESIGN
from sparsebeam.studies.storage.store import Store

_MOST_COLUMNS = 4


def cdf(
    store: Store, rows: DataFrame, methods: Sequence[str], quantity: str, ax: Any, where: Any
) -> Figure:
    """A panel per sweep point, over the draws on which each of the `methods` has a design."""
    if rows.empty:
        raise InputError("the study has no rows yet: run it first")
    swept, unit = list(store.swept), store.unit
    rows = _with_values(store, panels.chosen(rows, swept, where), methods, quantity)
    keys = [key for key in swept if key not in (where or {})]
    groups = panels.groups(rows, keys)
    if ax is None:
        count = panels.shown(len(groups))
        height = -(-count // _MOST_COLUMNS)
        figure, axes = panels.new(height, -(-count // height), sharex=True)
        panels.note_left_out(figure, len(groups))
        for spare in axes.flat[count:]:
            spare.remove()
        axes = axes.flat[:count]
    else:
        figure, axes = panels.given(ax, len(groups), 1, keys)
    counted = "users" if quantity.startswith("user_") else unit
    drawn = [group[group["compared"]] for _, group in groups[: len(axes.flat)]]
    pooled = np.sort(np.concatenate([_sorted_values(group) for group in drawn]))
    for panel, (title, _), group in zip(axes.flat, groups, drawn, strict=False):
        scales.set_results(panel, quantity, pooled)
        _draw_methods(panel, group, methods, unit)
        panel.set(xlabel=labels.axis_label(quantity), ylabel=f"CDF of compared {counted}")
        panel.tick_params(labelbottom=True)
        if title:
            panel.set_title(title, fontsize="medium")
    for panel, (_, group) in zip(axes.flat, groups, strict=False):
        _note_left_out(panel, group, methods, unit)
    if ax is None:
        panels.legend(figure, methods)
    else:
        panels.legend_inside(axes.flat[0])
    return figure


def percentiles(store: Store, rows: DataFrame, methods: Sequence[str], quantity: str) -> DataFrame:
    """The curves of `cdf` as a table: a line for each sweep point, method and whole percent."""
    rows, lines = _with_values(store, rows, methods, quantity), []
    keys = [*store.swept, "method"]
    for place, group in rows[rows["compared"]].groupby(keys, sort=False, dropna=False):
        values = np.percentile(_sorted_values(group), range(101))
        lines += [(*place, percent, value) for percent, value in enumerate(values)]
    return DataFrame(lines, columns=[*keys, "percent", quantity])


def _with_values(store: Store, rows: DataFrame, methods: Sequence[str], quantity: Any) -> DataFrame:
    rows = rows[rows["method"].isin(methods)]
    known = {name: rows[name] for name in store.extras.quantities if name in rows}
    known |= derived(rows) if "power_mw" in rows else {}
    if not isinstance(quantity, str) or quantity not in known:
        raise InputError(
            f"there is no quantity {quantity!r:.60} in the rows: choose from {', '.join(known)}"
        )
    values, statuses = known[quantity], [*WITH_DESIGN]
    if quantity in store.extras.zero_in_outage:
        values = values.fillna(0).mask(rows["status"] == "scored")
        statuses += OUTAGE
    return rows.assign(_value=values, compared=_all_methods_in(rows, statuses, len(methods)))


def _all_methods_in(rows: DataFrame, statuses: Sequence[str], methods: int) -> Any:
    """For each row, whether every method has one of these statuses on its draw."""
    draws = [rows[name] for name in ("layout", "fading", "point")]
    return rows["status"].isin(statuses).groupby(draws, dropna=False).transform("sum") == methods


def _sorted_values(rows: DataFrame) -> Any:
    """A row may hold one value per user."""
    return np.sort(rows["_value"].explode().dropna().to_numpy(float))


def _note_left_out(ax: Axes, rows: DataFrame, methods: Sequence[str], unit: str) -> None:
    """Every curve rises to 1, also that of a method that mostly has no design."""
    if rows["compared"].all():
        return
    count = len(methods)
    lines = [f"{rows['compared'].sum() // count:,} of {len(rows) // count:,} {unit} compared"]
    missed = (~rows["status"].isin(WITH_DESIGN)).groupby(rows["method"]).sum()
    if missed.nunique() > 1:
        lines.append(f"{missed.idxmax()}: no design on {missed.max():,}")
    style: dict[str, Any] = {"size": 7, "color": "0.3", "transform": ax.transAxes}
    text = labels.typeset("\n".join(lines))
    if _lies_to_the_right(ax, _sorted_values(rows[rows["compared"]])):
        ax.text(0.02, 0.98, text, ha="left", va="top", **style)
    else:
        ax.text(0.98, 0.02, text, ha="right", va="bottom", **style)


def _lies_to_the_right(ax: Axes, values: Any) -> bool:
    """Then the upper left corner is the clearer one."""
    if not len(values):
        return False
    places = np.array([*ax.get_xlim(), values[len(values) // 2]])
    left, right, median = ax.xaxis.get_transform().transform(places)
    return bool(median > (left + right) / 2)


def _draw_methods(ax: Axes, rows: DataFrame, methods: Sequence[str], unit: str) -> None:
    for rank, (style, method) in enumerate(zip(panels.styles(), methods, strict=False)):
        values, counts = np.unique(
            _sorted_values(rows[rows["method"] == method]), return_counts=True
        )
        shares = np.append(np.zeros(len(values[:1])), counts.cumsum() / counts.sum())
        # Few markers, and not at the same places, so that a hidden curve still shows.
        levels = (np.arange(5) + (rank + 0.5) / len(methods)) / 5
        style["markevery"] = np.unique(shares.searchsorted(levels)).tolist() if len(values) else []
        steps = np.append(values[:1], values)
        ax.step(steps, shares, where="post", label=labels.typeset(method), **style)
    ax.set_ylim(-0.02, 1.02)
    if rows.empty:
        panels.note_nothing(ax, unit, any_compared=False)
