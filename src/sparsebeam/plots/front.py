"""The trade-off between links and power."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.plots import canvas
from sparsebeam.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_front(front: Iterable[Solution], ax: "Axes | None" = None) -> "Axes":
    """Power against the number of links. Proved points are filled, the others hollow."""
    if not isinstance(front, Iterable):
        raise InputError("expected a list of solutions: pass what sparsebeam.pareto_front returns")
    points = list(front)
    for point in points:
        canvas.check_solution(point)
    if not points or any(point.beamformers is None for point in points):
        raise InputError("there is no front to draw: it is empty, or a point has no design")
    points.sort(key=lambda point: point.num_links)
    links = np.array([point.num_links for point in points])
    power_dbm = np.array([point.power_dbm for point in points])
    proved = np.array([point.status == "optimal" for point in points])

    ax = canvas.given_or_new(ax)
    (curve,) = ax.plot(links, power_dbm, linewidth=1, zorder=1)
    colour, size = curve.get_color(), 36 if np.ptp(links) <= 40 else 14
    for chosen, fill, label in ((proved, colour, "Proved"), (~proved, "white", "Not proved")):
        if chosen.any():
            ax.scatter(
                links[chosen],
                power_dbm[chosen],
                size,
                facecolor=fill,
                edgecolor=colour,
                label=label,
            )
    subtitle = canvas.draws_subtitle(points[0])
    power = "Mean total power" if subtitle else "Total power"
    ax.set(xlabel="Links", ylabel=f"{power} (dBm)", title=f"Power against links{subtitle}")
    canvas.whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_axisbelow(True)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right")
    return ax
