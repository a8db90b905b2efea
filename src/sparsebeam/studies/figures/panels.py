"""What the figures of a study share: which lines go in which panel, and a style per method."""

import json
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pandas import DataFrame

from sparsebeam.errors import InputError
from sparsebeam.plots.figure import PaperFigure, with_truetype
from sparsebeam.studies.figures import labels

# Okabe and Ito's colours, with a marker each so that print in grey still tells them apart.
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888")
_MARKERS = ("o", "s", "^", "v", "D", "P", "X", "<", ">")
_MOST_GROUPS, _MOST_COLUMNS = 8, 4
_SIZES = {"markersize": 4.5, "linewidth": 1.2}
# Wide and pale, so that it shows behind a design that reaches it.
BOUND: dict[str, Any] = {"color": "0.65", "ls": "--", "lw": 2.5, "marker": "d", "markersize": 9}
BOUND |= {"zorder": 1.9, "label": "upper bound"}
RINGED = "Ringed: breaks a cap."
Styles = dict[str, dict[str, Any]]  # by method


def chosen(table: DataFrame, swept: Sequence[str], where: Any) -> tuple[DataFrame, list[str]]:
    """The lines at these values of swept keys, and the keys that are left free."""
    if not isinstance(where, Mapping | None):
        raise InputError(f"where is {where!r:.60}: give a dict, such as {{'sinr_db': 10}}")
    for key, value in (where or {}).items():
        check_swept(key, swept)
        held = table[key].drop_duplicates().tolist()
        plain = np.asarray(value, object).tolist()
        text = json.dumps(plain, default=str)  # A list is stored so.
        if not (same := [each for each in held if each in (plain, text)]):
            raise InputError(f"the study has no {key} of {value!r:.60}: choose from {held}")
        table = table[table[key] == same[0]]
    return table, [key for key in swept if key not in (where or {})]


def check_swept(key: Any, swept: Sequence[str]) -> None:
    if not isinstance(key, str) or key not in swept:
        remedy = f"choose from {', '.join(swept)}" if swept else "it has no sweep, so leave it out"
        raise InputError(f"the study does not sweep {key!r:.60}: {remedy}")


def groups(
    table: DataFrame, keys: Sequence[str], meant: Callable[[str], str]
) -> list[tuple[str, DataFrame]]:
    """The lines of each combination of these keys, with a title."""
    if not keys:
        return [("", table)]
    return [
        ("\n".join(map(labels.setting, map(meant, keys), values)), group)
        for values, group in table.groupby(list(keys), sort=False, dropna=False)
    ]


def new(rows: int, columns: int, size: Any = None, **sharing: Any) -> tuple[Figure, Any]:
    figure = PaperFigure(size or (1.0 + 3.4 * columns, 0.6 + 3.1 * rows), dpi=150)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    axes: Any = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    return figure, axes


def grid(
    ax: Any, rows: int, columns: int, keys: Sequence[str], wraps: bool, **sharing: Any
) -> tuple[Figure, Any]:
    """Axes as `[rows, columns]`, a row for each combination of `keys`: the caller's, or new ones.

    New ones are for the first few combinations. With `wraps` they fill lines of a page's width.
    """
    if ax is not None:
        return _given(ax, rows, columns, keys)
    shown = min(rows, _MOST_GROUPS)
    count = shown * columns
    lines = math.ceil(count / _MOST_COLUMNS) if wraps else shown
    figure, axes = new(lines, math.ceil(count / lines), **sharing)
    for spare in axes.flat[count:]:
        spare.remove()
    if shown < rows:
        figure.suptitle(f"The first {shown} of {rows} combinations")
    return figure, axes.flat[:count].reshape(shown, columns)


def _given(ax: Any, rows: int, columns: int, keys: Sequence[str]) -> tuple[Figure, Any]:
    axes = np.asarray(ax, object)
    if not all(isinstance(each, Axes) for each in axes.flat):
        raise InputError(f"ax is {ax!r:.60}: give Matplotlib Axes, or leave it out")
    if axes.size != rows * columns:
        ways = ["name one quantity"] * (columns > 1)
        ways += [f"fix {' and '.join(keys)} with where="] * (rows > 1)
        raise InputError(
            f"this plot has {rows * columns} panel(s) but ax has {axes.size}: "
            + ", or ".join(["give one Axes for each", *ways])
        )
    figure = with_truetype(axes.flat[0].figure.figure)  # also from a subfigure
    return figure, axes.reshape(rows, columns)


def styles(of_study: Sequence[str], shown: Sequence[str]) -> Styles:
    """By its place in the study, so a method looks the same in every figure."""
    ranks = [of_study.index(name) if name in of_study else at for at, name in enumerate(shown)]
    return {
        name: _SIZES
        | {
            "color": _COLOURS[rank % len(_COLOURS)],
            "marker": _MARKERS[rank % len(_MARKERS)],
            "zorder": 2 + 1 / (rank + 1),
            "label": labels.typeset(name),
        }
        for name, rank in zip(shown, ranks, strict=True)
    }


def ring(ax: Axes, x: Any, y: Any, style: dict[str, Any]) -> None:
    if len(x):
        ax.scatter(x, y, 11**2, facecolor="none", edgecolor=style["color"], lw=0.8, zorder=4)


def legend(figure: Figure, curves: Sequence[dict[str, Any]], note: str = "") -> None:
    """Below the panels, under a note on what their marks mean."""
    lines, names = [Line2D([], [], **style) for style in curves], [x["label"] for x in curves]
    width_in = 0.75 + 0.08 * max(map(len, names))
    columns = max(1, int(figure.get_figwidth() // width_in))
    # Each further line of the legend would otherwise take its room from the panels.
    note = textwrap.fill(note, int(15 * figure.get_figwidth()))
    more_lines = (len(names) - 1) // columns + len(note.splitlines())
    figure.set_figheight(figure.get_figheight() + 0.22 * more_lines)
    style: dict[str, Any] = {"frameon": False, "title_fontsize": "small"}
    figure.legend(lines, names, loc="outside lower center", ncols=columns, title=note, **style)


def legend_inside(ax: Any, note: str = "") -> None:
    """On the caller's Axes, whose figure is not ours to arrange."""
    ax.legend(fontsize="small", title=textwrap.fill(note, 32), title_fontsize="x-small")


def note_nothing(ax: Any, unit: str, any_compared: bool) -> None:
    text = f"No {unit} on which\nevery method has a design"
    text = "This study does not have it" if any_compared else text
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    ax.set_yticks([])
