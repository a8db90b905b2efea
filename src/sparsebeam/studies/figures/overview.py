"""Figures from the summary of a study: one line per method, with 95% intervals."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from sparsebeam.errors import InputError
from sparsebeam.studies.figures import curves, labels, panels, scales
from sparsebeam.studies.storage.store import Store

_HEAVY_TAILED = ("objective", "solves", "time_s")


def overview(
    store: Store,
    summary: DataFrame,
    quantity: str | Sequence[str] | None = None,
    ax: Any = None,
    x: str | None = None,
    along: str | None = None,
    where: Mapping[str, Any] | None = None,
    versus: str | None = None,
    legend_below: bool = False,
) -> Figure:
    """A column per quantity against `x`, and a row per value of the other swept keys.

    Where `x` is a result too, the curves run `along` a swept key. On a given `ax` the legend is
    inside, unless it is asked for below.
    """
    swept, unit = list(store.swept), store.unit
    summary, free = panels.chosen(summary, swept, where)
    keys, ends = (*swept, "method", "few_compared"), ("_ci", "_low", "_high")
    results = [name for name in summary if name not in keys and not name.endswith(ends)]
    usual = next((key for key in free if summary[key].nunique() > 1), (*free, "method")[0])
    x, along = _x_and_along(swept, results, usual, x, along)
    others = [key for key in free if key != along]
    meant = partial(labels.meant_in, store.problems)
    groups = panels.groups(summary, others, meant)
    if quantity is not None:
        names = _checked(quantity, results)
    else:
        names = _usual(store, summary, versus) if x == along else [_usual_against(x)]
    sharing = "col" if x == along and len(groups) > 1 else "none"
    figure, axes = panels.grid(
        ax, len(groups), len(names), others, len(groups) == 1, sharey=sharing
    )
    has_bound, styles = False, panels.styles(store.labels, summary["method"].unique().tolist())
    for row, (title, group) in zip(axes, groups, strict=False):
        for panel, y in zip(row, names, strict=True):
            if x == along:
                curves.against_sweep(panel, group, x, y, styles)
                has_bound |= curves.least_bound(panel, group, x, y, store.columns)
            else:
                curves.against_result(panel, group, x, y, along, styles)
            panel.set_xlabel("" if x == "method" else labels.mean_label(meant(x), unit, versus))
            panel.set_ylabel(labels.mean_label(meant(y), unit, versus))
            if title:
                panel.set_title(title, fontsize="medium")
    for (_, column), panel in np.ndenumerate(axes):
        _fit_values(panel, summary, names[column], unit)
    note = curves.marks_in_words(summary, names, x, along, meant(along), unit)
    named = [*styles.values()] * (x != "method") + [panels.BOUND] * has_bound  # or on the axis
    if ax is not None and not legend_below:
        if named or note:
            panels.legend_inside(axes[0, 0], note)
    elif named:
        panels.legend(figure, named, note)
    elif note:
        figure.supxlabel(note, fontsize="small")
    return figure


def _x_and_along(
    swept: list[str], results: list[str], usual: str, x: Any, along: Any
) -> tuple[str, str]:
    """They are the same unless `x` is a result."""
    if along is not None:
        panels.check_swept(along, swept)
    if isinstance(x, str) and x in results:
        return x, along or usual
    if x is not None and (not isinstance(x, str) or x not in swept):
        keys = f"from {', '.join(swept)}, or " if swept else ""
        raise InputError(
            f"x is {x!r:.60}, which is neither swept nor a result: "
            f"choose {keys}one of {', '.join(results)}"
        )
    if None not in (x, along) and x != along:
        raise InputError(f"the curves already run along x, {x}: leave along out")
    return (x or along or usual,) * 2


def _usual(store: Store, summary: DataFrame, versus: str | None) -> list[str]:
    """Those of the usual panels that have something to show."""
    aim, *beside = (column.name for column in store.question.headed_columns)
    names = ["backhaul_per_user", "power_dbm", "no_design", aim]
    names += ["num_active_bs"] * store.switches_bss_off
    rates = (*store.columns.held_out, "held_out_mean_rate", *beside, "mean_rate")
    names += [name for name in rates if name in summary][:1]
    if versus is None and (bound := store.question.bound) and summary[bound].notna().any():
        names.append("gap")
    if versus is not None:
        names = [name if name == "no_design" else labels.difference_name(name) for name in names]
    has_values = summary[names].notna() & ((summary[names] > 0) | (np.array(names) != "no_design"))
    return [name for name in names if has_values[name].any()] or names[:1]


def _usual_against(x: str) -> str:
    if labels.is_difference(x):
        return "backhaul_per_user_diff" if x.startswith("power") else "power_diff_db"
    return "num_links" if x.startswith("power") else "power_dbm"


def _checked(quantity: Any, known: list[str]) -> list[str]:
    names = list(quantity) if isinstance(quantity, list | tuple) and quantity else [quantity]
    for name in names:
        if not isinstance(name, str) or name not in known:
            paired = isinstance(name, str) and labels.is_difference(name)
            remedy = f"choose from {', '.join(known)}"
            if paired and not any(map(labels.is_difference, known)):
                remedy = "a difference needs versus=, the method to compare with"
            raise InputError(f"there is no quantity {name!r:.60} to plot: {remedy}")
    return names


def _fit_values(ax: Axes, summary: DataFrame, y: str, unit: str) -> None:
    bottom, top = ax.get_ylim()
    if summary[y].isna().all():
        panels.note_nothing(ax, unit, summary["compared"].any())
    elif y in _HEAVY_TAILED and scales.spans_decades(summary[y]):
        ax.set_yscale("log")
        # An interval that reaches zero runs off the bottom.
        lows = summary[y] - (0 if (bars := curves.error_bars(summary, y)) is None else bars[0])
        if not (lows > summary[y].min() / 10).all():
            ax.set_ylim(bottom=summary[y].min() / 2)
    elif limits := scales.range_if_constant([bottom, top], y):
        ax.set_ylim(limits)
    elif bottom < (least := curves.least(y)):
        ax.set_ylim(bottom=least - 0.03 * (top - least))  # room for a marker there
