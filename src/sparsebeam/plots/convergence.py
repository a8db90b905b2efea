"""How Algorithm 1 went, iteration by iteration."""

from typing import TYPE_CHECKING

from sparsebeam.errors import InputError
from sparsebeam.plots import canvas
from sparsebeam.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    lines = [
        *ax.plot(
            steps,
            history["smoothed_objective"],
            f"{dots}-",
            c=canvas.BLUE,
            label="Smoothed objective",
        ),
        *ax.step(
            steps,
            history["active_links"],
            f"{dots}-",
            where="mid",
            c=canvas.ORANGE,
            label=r"Links above $\theta$",
        ),
        *twin.semilogy(
            steps, history["theta"], f"{dots}--", c=canvas.GREY, label=r"$\theta$ (right)"
        ),
    ]
    if solution.beamformers is not None:
        lines.append(ax.axhline(solution.objective, ls=":", c=canvas.BLUE, label="Final objective"))
    ax.set(xlabel="Iteration", ylabel="Objective, links", title="Convergence of Algorithm 1")
    top = ax.get_ylim()[1]
    if top > 10 * max(1, *history["active_links"]):  # The links would lie flat on the axis.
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
