"""Results as curves: power against links, the iterations of Algorithm 1, and each user's rate."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.plots import canvas
from sparsebeam.solution import Solution, mean_per_user
from sparsebeam.solution.display import rate_words
from sparsebeam.units import to_db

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
            xy = links[chosen], power_dbm[chosen]
            ax.scatter(*xy, size, facecolor=fill, edgecolor=colour, label=label)
    subtitle = canvas.draws_subtitle(points[0])
    power = "Mean total power" if subtitle else "Total power"
    ax.set(xlabel="Links", ylabel=f"{power} (dBm)", title=f"Power against links{subtitle}")
    canvas.whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_axisbelow(True)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right")
    return ax


def plot_convergence(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """For "smoothed-l0": the smoothed objective, the links above theta, and theta itself."""
    canvas.check_solution(solution)
    if not has_history(solution):
        raise InputError(
            f"this {solution.method} solution has no iterations to draw: "
            'solve a feasible problem with method="smoothed-l0"'
        )
    history = solution.stats["history"]
    steps = range(1, len(history["theta"]) + 1)
    dots = "o" if len(steps) == 1 else ""

    ax = canvas.given_or_new(ax)
    twin = ax.twinx()
    objective, links = history["smoothed_objective"], history["active_links"]
    lines = ax.plot(steps, objective, f"{dots}-", c=canvas.BLUE, label="Smoothed objective")
    label = r"Links above $\theta$"
    lines += ax.step(steps, links, f"{dots}-", where="mid", c=canvas.ORANGE, label=label)
    label = r"$\theta$ (right)"
    lines += twin.semilogy(steps, history["theta"], f"{dots}--", c=canvas.GREY, label=label)
    if solution.beamformers is not None:
        lines.append(ax.axhline(solution.objective, ls=":", c=canvas.BLUE, label="Final objective"))
    ax.set(xlabel="Iteration", ylabel="Objective, links", title="Convergence of Algorithm 1")
    top = ax.get_ylim()[1]
    if top > 10 * max(1, *links):  # The links would lie flat on the axis.
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        ax.set_ylim(0, top**1.25)
    else:
        ax.set_ylim(0, 1.25 * top)
    twin.set_ylabel(r"$\theta$")
    canvas.whole_ticks(ax.xaxis)
    twin.legend(handles=lines, loc="upper right", ncols=2, fontsize="small")
    return ax


def has_history(solution: Solution) -> bool:
    history = solution.stats.get("history")
    return isinstance(history, dict) and len(history.get("theta", ())) > 0


def plot_users(solution: Solution, ax: "Axes") -> None:
    """Bars of the rates, and dots of the powers on an axis of their own."""
    assert solution.rates is not None and solution.user_power_mw is not None
    users, power_ax = np.arange(len(solution.rates)), ax
    ax.set(xlabel="User", xlim=(-0.7, len(users) - 0.3), title="Power by user")
    canvas.whole_ticks(ax.xaxis)
    if solution.shows_rates:
        ax.bar(users, solution.rates, color=canvas.BLUE, alpha=0.35, linewidth=0)
        ax.set_ylabel("Spectral efficiency (bit/s/Hz)", color=canvas.BLUE)
        ax.set_title(rate_words(solution.rates))
    if solution.direction == "uplink":
        power_ax = ax.twinx() if solution.shows_rates else ax
        powers_dbm = to_db(mean_per_user(solution.user_power_mw))
        power_ax.plot(users, powers_dbm, "o", color=canvas.ORANGE, ms=6 if len(users) < 60 else 2)
        power_ax.set_ylabel("Power that the user sends (dBm)", color=canvas.ORANGE)
        power_ax.ticklabel_format(axis="y", useOffset=False)
        if np.ptp(sent := powers_dbm[np.isfinite(powers_dbm)]) < 2:
            power_ax.set_ylim(sent.min() - 1, sent.max() + 1)
