"""One design as a map or as a matrix. In both, a link's colour is the power sent on it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam import _checks
from sparsebeam._display import count_draws, counted
from sparsebeam.errors import InputError
from sparsebeam.plots import canvas
from sparsebeam.solution import Solution
from sparsebeam.units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


def plot_network(
    solution: Solution, bs_xy_m: ArrayLike, user_xy_m: ArrayLike, ax: "Axes | None" = None
) -> "Axes":
    """A map of the BSs, the users and the links between them.

    Args:
        bs_xy_m: `[bs, 2]`, in metres. A third column, the height, is ignored.
        user_xy_m: `[user, 2]`, likewise.
    """
    power_dbm = _link_power_dbm(solution)
    user_xy = checked_positions(user_xy_m, "user", power_dbm.shape[0])
    bs_xy = checked_positions(bs_xy_m, "BS", power_dbm.shape[1])
    ax = canvas.given_or_new(ax)
    from matplotlib.collections import LineCollection

    scale = 1.0 if len(user_xy) + len(bs_xy) <= 3 * _MOST_LABELS else 0.45
    users, bss = np.nonzero(np.isfinite(power_dbm))
    lines = LineCollection(
        list(np.stack([bs_xy[bss], user_xy[users]], axis=1)),
        array=power_dbm[users, bss],
        linewidths=1.8 * scale,
        zorder=1,
        **_colours(power_dbm),
    )
    ax.add_collection(lines)
    served = np.isfinite(power_dbm).any(axis=1)
    active = np.isfinite(power_dbm).any(axis=0)
    for label, xy, marker, size_pt, edge, fill in (
        ("BS", bs_xy[active], "^", 10.0, canvas.ORANGE, canvas.ORANGE),
        ("BS off", bs_xy[~active], "^", 10.0, "0.55", "white"),
        ("User", user_xy[served], "o", 5.5, "black", "white"),
        ("User left out", user_xy[~served], "x", 6.5, "black", "black"),
    ):
        if len(xy):
            ax.plot(*xy.T, marker, ms=size_pt * scale, mec=edge, mfc=fill, mew=scale, label=label)
    nodes = np.vstack([bs_xy, user_xy])
    _write_indices(ax, bs_xy, nodes, 12, color=canvas.ORANGE, weight="bold")
    _write_indices(ax, user_xy, nodes, 9, color="black")
    border_m = 0.04 * np.ptp(nodes, axis=0).max()
    ax.update_datalim([nodes.min(axis=0) - border_m, nodes.max(axis=0) + border_m])
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    # Above the map, where it hides no node.
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(ncols=4, frameon=False, fontsize="small", markerscale=0.8 / scale, **place)
    return _finished(ax, lines, solution, title_pad_pt=20)


def plot_links(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """The link matrix: a row per user, a column per BS, blank where there is no link."""
    power_dbm = _link_power_dbm(solution)
    ax = canvas.given_or_new(ax)
    users, bss = power_dbm.shape
    # A mesh, since an image with more rows than pixels would drop links when resampled.
    small = max(users, bss) <= 2 * _MOST_LABELS
    cells = ax.pcolormesh(
        np.arange(bss + 1) - 0.5,
        np.arange(users + 1) - 0.5,
        np.ma.masked_invalid(power_dbm),
        edgecolors="0.85" if small else "face",
        linewidth=0.5,
        rasterized=not small,
        **_colours(power_dbm),
    )
    for bs in np.flatnonzero(~np.isfinite(power_dbm).any(axis=0)):
        ax.axvspan(bs - 0.5, bs + 0.5, facecolor="0.88", linewidth=0, zorder=0)
    off = "" if np.isfinite(power_dbm).any(axis=0).all() else " (grey: off)"
    ax.set(xlabel=f"BS{off}", ylabel="User", ylim=(users - 0.5, -0.5))
    for axis, count in ((ax.xaxis, bss), (ax.yaxis, users)):
        if count <= 20:
            axis.set_ticks(range(count))
        else:
            canvas.whole_ticks(axis)
    return _finished(ax, cells, solution)


def checked_positions(xy_m: ArrayLike, kind: str, count: int) -> NDArray[np.float64]:
    array = np.atleast_2d(_checks.numeric_array(xy_m, f"the {kind} positions", "iuf"))
    if array.shape not in ((count, 2), (count, 3)):
        raise InputError(
            f"the {kind} positions have shape {array.shape}: "
            f"give x and y for each {kind}, shape ({count}, 2)"
        )
    if not np.isfinite(array[:, :2]).all():
        raise InputError(f"the {kind} positions hold NaN or infinity: give x and y in metres")
    return array[:, :2].astype(float)


def _link_power_dbm(solution: Solution) -> NDArray[np.float64]:
    """`[user, bs]`, the mean over any draws; minus infinity where there is no link."""
    canvas.check_solution(solution)
    if solution.beamformers is None:
        raise InputError(f"there is no design to draw: the status is {solution.status}")
    amplitudes = np.hypot.reduce(abs(solution.beamformers), axis=-1)
    if draws := count_draws(solution):
        amplitudes = np.hypot.reduce(amplitudes, axis=0) / np.sqrt(draws)
    return 2 * to_db(amplitudes)


def _colours(power_dbm: NDArray[np.float64]) -> dict[str, Any]:
    from matplotlib import colormaps, colors

    levels = power_dbm[np.isfinite(power_dbm)] if np.isfinite(power_dbm).any() else np.zeros(1)
    # The map's pale yellow end would vanish on white.
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0.88, 0.0, 256)))
    return {"cmap": shades, "norm": colors.Normalize(levels.min() - 0.5, levels.max() + 0.5)}


def _write_indices(
    ax: "Axes", xy: NDArray[np.float64], nodes: NDArray[np.float64], gap_pt: float, **style: Any
) -> None:
    """Write each index above its node, or on the side away from a close neighbour."""
    from matplotlib.patheffects import withStroke

    style |= {"ha": "center", "va": "center", "size": 8, "textcoords": "offset points"}
    style["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
    close_m = 0.08 * np.ptp(nodes, axis=0).max()
    for index, place in enumerate(xy if len(xy) <= _MOST_LABELS else ()):
        distances_m = np.linalg.norm(place - nodes, axis=1)
        nearest = np.where(distances_m > 0, distances_m, np.inf).argmin()
        side = np.array([0.0, 1.0])
        if 0 < distances_m[nearest] < close_m:
            side = (place - nodes[nearest]) / distances_m[nearest]
        ax.annotate(str(index), tuple(place), tuple(gap_pt * side), **style)


def _finished(ax: "Axes", links: Any, solution: Solution, title_pad_pt: float = 6) -> "Axes":
    draws = count_draws(solution)
    if solution.num_links:
        power = "Mean power" if draws else "Power"
        ax.figure.colorbar(links, ax=ax, label=f"{power} on the link (dBm)")
    ax.set_title(
        f"{counted(solution.num_links, 'link')}, {solution.power_mw:.4g} mW "
        f"({solution.method}, {solution.status}){canvas.draws_subtitle(solution)}",
        pad=title_pad_pt,
        parse_math=False,
    )
    return ax
