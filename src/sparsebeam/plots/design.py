"""One design as a map or as a matrix.

A link's colour is the power sent on it, or in the uplink its share of the user's combiner.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sparsebeam._arrays import Reals
from sparsebeam.errors import InputError
from sparsebeam.plots import canvas
from sparsebeam.problem import checks as _checks
from sparsebeam.scenarios import Network, geometry
from sparsebeam.solution import Solution
from sparsebeam.solution.answers import percent
from sparsebeam.solution.design import count_draws
from sparsebeam.solution.display import counted
from sparsebeam.units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PALE_ORANGE = "#f7dfcc"
_MOST_LABELS = 30
_MAP_PT, _ROOM_PT = 260, 18  # about the size of a map, and enough room around an index
_SIDES = np.array(
    [(0, 1), (1, 0), (-1, 0), (0, -1), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)]
)


def plot_network(
    solution: Solution,
    bs_xy_m: ArrayLike | Network,
    user_xy_m: ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    wrap_side_m: float | None = None,
) -> "Axes":
    """A map of the BSs, the users and the links between them.

    With wrap-around, a link goes to the nearest copy of its BS, which is drawn pale.

    Args:
        bs_xy_m: `[bs, 2]`, in metres. A third column, the height, is ignored. Or a `Network`,
            which has both positions and knows whether its area wraps around.
        user_xy_m: `[user, 2]`, likewise.
        wrap_side_m: for your own positions, the side of a square area that wraps around.
    """
    power_dbm = _link_power_dbm(solution)
    bs_xy_m, user_xy_m, shifts_m = _geometry(bs_xy_m, user_xy_m, wrap_side_m)
    user_xy = checked_positions(user_xy_m, "user", power_dbm.shape[0])
    bs_xy = checked_positions(bs_xy_m, "BS", power_dbm.shape[1])
    ax = canvas.given_or_new(ax)
    from matplotlib.collections import LineCollection

    scale = 1.0 if len(user_xy) + len(bs_xy) <= 3 * _MOST_LABELS else 0.45
    links = np.isfinite(power_dbm)
    # The strongest last, so that they lie on top.
    users, bss = np.argwhere(links)[power_dbm[links].argsort(kind="stable")].T
    offsets_m = (bs_xy[bss] - user_xy[users])[:, None] + shifts_m  # [link, copy, 2]
    nearest_m = shifts_m[np.linalg.norm(offsets_m, axis=2).argmin(axis=1)]
    segments = np.stack([bs_xy[bss] + nearest_m, user_xy[users]], axis=1)
    copies = np.unique(np.column_stack([bss, segments[:, 0]])[nearest_m.any(axis=1)], axis=0)
    copy_of, copy_xy = copies[:, 0].astype(int), copies[:, 1:]
    lines = LineCollection(
        list(segments),
        array=power_dbm[users, bss],
        linewidths=min(1.8 * scale, max(0.3, 12 / np.sqrt(len(users) or 1))),
        zorder=1,
        **_colours(power_dbm),
    )
    ax.add_collection(lines)
    served, active = links.any(axis=1), links.any(axis=0)
    for label, xy, marker, size_pt, edge, fill in (
        ("BS", bs_xy[active], "^", 10.0, canvas.ORANGE, canvas.ORANGE),
        ("BS copy", copy_xy, "^", 10.0, canvas.ORANGE, _PALE_ORANGE),
        ("BS off", bs_xy[~active], "^", 10.0, "0.55", "white"),
        ("User", user_xy[served], "o", 5.5, "black", "white"),
        ("User left out", user_xy[~served], "x", 6.5, "black", "black"),
    ):
        if len(xy):
            ax.plot(*xy.T, marker, ms=size_pt * scale, mec=edge, mfc=fill, mew=scale, label=label)
    nodes = np.vstack([bs_xy, copy_xy, user_xy])
    bs_indices = [*range(len(bs_xy)), *copy_of]
    _write_indices(ax, nodes[: len(bs_indices)], bs_indices, user_xy, segments)
    border_m = 0.04 * np.ptp(nodes, axis=0).max()
    ax.update_datalim([nodes.min(axis=0) - border_m, nodes.max(axis=0) + border_m])
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    # Above the map, where it hides no node.
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    place |= {"columnspacing": 1, "handletextpad": 0.2}
    ax.legend(ncols=5, frameon=False, fontsize="small", markerscale=0.8 / scale, **place)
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
    links = np.isfinite(power_dbm)
    for axis, shade, used, name, unused in (
        (ax.xaxis, ax.axvspan, links.any(axis=0), "BS", "off"),
        (ax.yaxis, ax.axhspan, links.any(axis=1), "User", "left out"),
    ):
        for index in np.flatnonzero(~used):
            shade(index - 0.5, index + 0.5, facecolor="0.88", linewidth=0, zorder=0)
        axis.set_label_text(name if used.all() else f"{name} (grey: {unused})")
        if used.size <= 20:
            axis.set_ticks(range(used.size))
        else:
            canvas.whole_ticks(axis)
    ax.set_ylim(users - 0.5, -0.5)
    return _finished(ax, cells, solution)


def _geometry(bs_xy_m: Any, user_xy_m: Any, wrap_side_m: Any) -> tuple[Any, Any, Reals]:
    """Both positions, and the shifts `[copy, 2]` from a BS to itself and to its copies."""
    unwrapped = np.zeros((1, 2))
    if isinstance(network := bs_xy_m, Network):
        if user_xy_m is not None or wrap_side_m is not None:
            raise InputError("a Network has its positions and its area: give nothing more but ax=")
        shifts_m = unwrapped if network._copies_m is None else network._copies_m
        return network.bs_positions_m, network.user_positions_m, shifts_m
    if user_xy_m is None:
        raise InputError("the user positions are missing: give them too, or give a Network")
    if wrap_side_m is None:
        return bs_xy_m, user_xy_m, unwrapped
    side_m = _checks.real_number(wrap_side_m, "wrap_side_m", 1e-3, 1e9)
    for xy_m, kind in ((bs_xy_m, "BS"), (user_xy_m, "user")):
        xy = np.atleast_2d(_checks.numeric_array(xy_m, f"the {kind} positions", "iuf"))
        if xy.size and (span_m := np.ptp(xy[:, :2], axis=0).max()) > side_m:
            raise InputError(
                f"wrap_side_m is {side_m:g}, but the {kind} positions span {span_m:.0f} m: "
                "give the area's side in metres"
            )
    return bs_xy_m, user_xy_m, geometry.copies_of_square(side_m**2)


def checked_positions(xy_m: ArrayLike, kind: str, count: int) -> Reals:
    array = np.atleast_2d(_checks.numeric_array(xy_m, f"the {kind} positions", "iuf"))
    if array.shape not in ((count, 2), (count, 3)):
        raise InputError(
            f"the {kind} positions have shape {array.shape}: "
            f"give x and y for each {kind}, shape ({count}, 2)"
        )
    if not np.isfinite(array[:, :2]).all():
        raise InputError(f"the {kind} positions hold NaN or infinity: give x and y in metres")
    return array[:, :2].astype(float)


def _link_power_dbm(solution: Solution) -> Reals:
    """`[user, bs]`, the mean over any draws; minus infinity where there is no link."""
    canvas.check_solution(solution)
    if solution.beamformers is None:
        raise InputError(f"there is no design to draw: the status is {solution.status}")
    amplitudes = np.hypot.reduce(abs(solution.beamformers), axis=-1)
    if draws := count_draws(solution):
        amplitudes = np.hypot.reduce(amplitudes, axis=0) / np.sqrt(draws)
    if solution.direction == "uplink":
        norms = np.hypot.reduce(amplitudes, axis=1, keepdims=True)
        amplitudes = amplitudes / np.where(norms > 0, norms, 1.0)
    return 2 * to_db(amplitudes)


def _colours(power_dbm: Reals) -> dict[str, Any]:
    from matplotlib import colormaps, colors

    levels = power_dbm[np.isfinite(power_dbm)] if np.isfinite(power_dbm).any() else np.zeros(1)
    # The map's pale yellow end would vanish on white.
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0.88, 0.0, 256)))
    return {"cmap": shades, "norm": colors.Normalize(levels.min() - 0.5, levels.max() + 0.5)}


def _write_indices(
    ax: "Axes", bs_xy: Reals, bs_indices: list[int], user_xy: Reals, segments: Reals
) -> None:
    """Write each index on the first side of its node that is clear, or else on the clearest."""
    from matplotlib.patheffects import withStroke

    style: dict[str, Any] = {"ha": "center", "va": "center", "textcoords": "offset points"}
    style["size"] = 8
    style["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
    nodes = np.vstack([bs_xy, user_xy])
    pt_per_m = _MAP_PT / (np.ptp(nodes, axis=0).max() or 1)
    taken_pt = pt_per_m * nodes
    for xy, indices, gap_pt, colour, weight in (
        (bs_xy, bs_indices, 12, canvas.ORANGE, "bold"),
        (user_xy, range(len(user_xy)), 9, "black", "normal"),
    ):
        if len(set(indices)) > _MOST_LABELS:
            continue
        for index, place in zip(indices, xy, strict=True):
            own_pt = pt_per_m * place
            spots_pt = own_pt + gap_pt * _SIDES
            others_pt = taken_pt[(taken_pt != own_pt).any(axis=1)]
            distances_pt = np.linalg.norm(spots_pt[:, None] - others_pt, axis=2)
            from_links_pt = _distances_to_segments(spots_pt, pt_per_m * segments)
            room_pt = distances_pt.min(axis=1, initial=_ROOM_PT)
            best = (room_pt + from_links_pt.min(axis=1, initial=_ROOM_PT / 3) / 2).argmax()
            taken_pt = np.vstack([taken_pt, spots_pt[best]])
            offset = tuple(gap_pt * _SIDES[best])
            ax.annotate(str(index), tuple(place), offset, color=colour, weight=weight, **style)


def _distances_to_segments(points: Reals, segments: Reals) -> Reals:
    """`[point, segment]`, from segments as `[segment, end, 2]`."""
    offsets, spans = points[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    along = (offsets * spans).sum(axis=2) / np.maximum((spans**2).sum(axis=1), 1e-12)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * spans, axis=2)


def _colour_label(solution: Solution) -> str:
    if solution.direction == "uplink":
        whole = "large-scale weights" if solution._is_local else "combiner"
        return f"Share of the user's {whole} (dB)"
    if solution._is_local:
        return "Large-scale weight, as power on the link (dBm)"
    return f"{'Mean power' if count_draws(solution) else 'Power'} on the link (dBm)"


def _finished(ax: "Axes", links: Any, solution: Solution, title_pad_pt: float = 6) -> "Axes":
    if solution.num_links:
        ax.figure.colorbar(links, ax=ax, label=_colour_label(solution))
    title = "Uplink, " * (solution.direction == "uplink") + counted(solution.num_links, "link")
    title += f", {solution.power_mw:.4g} mW ({solution.method}, {solution.status})"
    if (answer := solution._answer).chooses_rates and answer.has_bound:
        title += f"\n{': '.join(answer.pursued[-1])}"
        title += f"\n{': '.join(answer.bound)} (gap {percent(answer.gap)})"
    ax.set_title(title + canvas.draws_subtitle(solution), pad=title_pad_pt, parse_math=False)
    return ax
