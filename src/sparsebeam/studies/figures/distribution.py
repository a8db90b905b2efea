"""How a quantity is distributed over the draws of a study: one CDF per method."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from sparsebeam.errors import InputError
from sparsebeam.studies.columns import BROKEN_CAPS, OUTAGE, WITH_DESIGN, Columns, derived
from sparsebeam.studies.comparing import Comparison
from sparsebeam.studies.figures import curves, labels, panels, scales
from sparsebeam.studies.storage.store import Store, joined


def cdf(
    store: Store, quantity: str, named: Any = None, ax: Any = None, where: Any = None
) -> Figure:
    """A panel per sweep point, over the compared draws of the `named` methods, or of all."""
    methods, rows = _rows(store, quantity, named)
    rows, keys = panels.chosen(rows, list(store.swept), where)
    meant, unit = partial(labels.meant_in, store.problems), store.unit
    groups = panels.groups(rows, keys, meant)
    figure, axes = panels.grid(ax, len(groups), 1, keys, wraps=True, sharex=True)
    counted = "users" if quantity.startswith("user_") else unit
    drawn = [group[group["compared"]] for _, group in groups[: len(axes.flat)]]
    pooled = np.sort(np.concatenate([_sorted_values(group) for group in drawn]))
    styles, has_bound = panels.styles(store.labels, methods), False
    for panel, (title, _), group in zip(axes.flat, groups, drawn, strict=False):
        scales.set_results(panel, quantity, pooled)
        _draw_methods(panel, group, styles, unit)
        has_bound |= _draw_bound(panel, group, quantity, store.columns)
        panel.set(xlabel=labels.axis_label(meant(quantity)), ylabel=f"CDF of compared {counted}")
        panel.tick_params(labelbottom=True)
        if title:
            panel.set_title(title, fontsize="medium")
    for panel, (_, group) in zip(axes.flat, groups, strict=False):
        _note_left_out(panel, group, methods, unit)
    note = panels.RINGED * any(map(_breaks_cap, drawn))
    if ax is None:
        panels.legend(figure, [*styles.values(), *[panels.BOUND] * has_bound], note)
    else:
        panels.legend_inside(axes.flat[0], note)
    return figure


def percentiles(store: Store, quantity: str) -> DataFrame:
    """The curves of `cdf` as a table: a line for each sweep point, method and whole percent."""
    rows, keys, lines = _rows(store, quantity, None)[1], [*store.swept, "method"], []
    for place, group in rows[rows["compared"]].groupby(keys, sort=False, dropna=False):
        values = np.percentile(_sorted_values(group), range(101))
        lines += [(*place, percent, value) for percent, value in enumerate(values)]
    return DataFrame(lines, columns=[*keys, "percent", quantity])


def _rows(store: Store, quantity: Any, named: Any) -> tuple[list[str], DataFrame]:
    """The methods, and their rows with the quantity's `_value` and whether they are `compared`."""
    comparison, columns = Comparison(store, named), store.columns
    names = ["layout", "fading", *store.swept, "method", BROKEN_CAPS, *columns.bounds.values()]
    if not (tables := [table for _, table in comparison.parts([*names, *columns.quantities])]):
        raise InputError("the study has no rows yet: run it first")
    rows = (table := joined(tables)).to_pandas()
    known = {name: rows[name] for name in columns.quantities if name in rows} | derived(rows)
    if not isinstance(quantity, str) or quantity not in known:
        raise InputError(
            f"there is no quantity {quantity!r:.60} in the rows: choose from {', '.join(known)}"
        )
    values, statuses = known[quantity], [*WITH_DESIGN]
    if quantity in columns.zero_in_outage:
        values, statuses = values.fillna(0).mask(rows["status"] == "scored"), [*statuses, *OUTAGE]
    compared = comparison.shared(comparison.has(table, statuses)).ravel()
    return comparison.labels, rows.assign(_value=values, compared=compared)


def _breaks_cap(rows: DataFrame) -> bool:
    return BROKEN_CAPS in rows and bool(rows[BROKEN_CAPS].fillna("").ne("").any())


def _sorted_values(rows: DataFrame) -> Any:
    """A row may hold one value per user."""
    return np.sort(rows["_value"].explode().dropna().to_numpy(float))


def _note_left_out(ax: Axes, rows: DataFrame, methods: Sequence[str], unit: str) -> None:
    """Every curve rises to 1, also that of a method that mostly has no design."""
    if rows["compared"].all():
        return
    count = rows.groupby("method")["compared"].sum().max()
    lines = [f"{count:,} of {len(rows) // len(methods):,} {unit} compared"]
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


def _draw_methods(ax: Axes, rows: DataFrame, styles: panels.Styles, unit: str) -> None:
    for rank, (method, style) in enumerate(styles.items()):
        own = rows[rows["method"] == method]
        marked = _draw_steps(ax, _sorted_values(own), (rank + 0.5) / len(styles), style)
        if _breaks_cap(own):
            panels.ring(ax, *marked, style)
    ax.set_ylim(-0.02, 1.02)
    if rows.empty:
        panels.note_nothing(ax, unit, any_compared=False)


def _draw_bound(ax: Axes, rows: DataFrame, quantity: str, columns: Columns) -> bool:
    """Of each draw the least of the methods' bounds, if every draw has one."""
    bound, bounded = curves.with_bound_on(quantity, rows, columns)
    draws = ["layout", "fading"]
    if bounded.empty or len(bounded.drop_duplicates(draws)) < len(rows.drop_duplicates(draws)):
        return False
    _draw_steps(ax, bounded.groupby(draws, dropna=False)[bound].min(), 0.5, panels.BOUND)
    return True


def _draw_steps(ax: Axes, values: Any, offset: float, style: dict[str, Any]) -> tuple[Any, Any]:
    """It returns the markers' places. They are few and `offset`, so a hidden curve still shows."""
    values, counts = np.unique(values, return_counts=True)
    shares = np.append(np.zeros(len(values[:1])), counts.cumsum() / counts.sum())
    levels = (np.arange(5) + offset) / 5
    marked = np.unique(shares.searchsorted(levels)).tolist() if len(values) else []
    steps = np.append(values[:1], values)
    ax.step(steps, shares, where="post", markevery=marked, **style)
    return steps[marked], shares[marked]
