"""Each user's rate, and in the uplink the power that it sends."""

from typing import TYPE_CHECKING

import numpy as np

from sparsebeam.plots import canvas
from sparsebeam.solution import Solution, mean_per_user
from sparsebeam.solution.display import rate_words
from sparsebeam.units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_user_values(solution: Solution) -> bool:
    return solution.shows_rates or solution.direction == "uplink"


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
