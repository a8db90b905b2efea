"""--out and --plot: refuse a bad name before solving, and lose no result afterwards."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sparsebeam.cli import terminal
from sparsebeam.cli.flags import Output
from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path, check_writable
from sparsebeam.io.results.solutions import check_output_path
from sparsebeam.solution import Solution

Panel = Callable[[Any], object]  # draws on an Axes


def check(output: Output, inputs: Iterable[Path]) -> None:
    targets = [path for path in (output.out, output.plot) if path is not None]
    for source in inputs:
        for target in targets:
            with suppress(OSError, RuntimeError):  # A missing file is no clash.
                if target.expanduser().samefile(source.expanduser()):
                    raise InputError(f"cannot write {target}: it is an input; give another name")
    if output.out is not None:
        check_output_path(output.out)
    if output.plot is not None:
        from sparsebeam.plots.canvas import require_matplotlib

        if output.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"cannot draw {output.plot}: end the name with .png, .pdf or .svg")
        check_writable(output.plot)
        require_matplotlib()


def save(write: Callable[[Path], None], path: Path | None) -> list[str]:
    """Write the result, in the temporary folder if need be. Returns what went wrong."""
    if path is None:
        return []
    try:
        write(path)
    except (InputError, OSError) as error:
        with suppress(InputError, OSError):
            spare = Path(tempfile.gettempdir(), f"sparsebeam-{os.urandom(6).hex()}{path.suffix}")
            write(spare)
            return [f"{error}; the result is in {spare} instead"]
        return [str(error)]
    return []


def panels(solution: Solution, positions: Any) -> list[Panel]:
    from sparsebeam.plots import curves, plot_links, plot_network

    found: list[Panel] = [
        partial(plot_network, solution, *positions) if positions else partial(plot_links, solution)
    ]
    if solution.shows_rates or solution.direction == "uplink":
        found.append(partial(curves.plot_users, solution))
    if curves.has_history(solution):
        found.append(partial(curves.plot_convergence, solution))
    return found


def draw(panels: list[Panel] | None, path: Path | None) -> list[str]:
    """Draw the panels side by side, with no window. Returns what went wrong."""
    if path is None:
        return []
    if not panels:
        terminal.tell(f"There is no design to draw, so {path} was not written.")
        return []
    from sparsebeam.plots.figure import PaperFigure

    figure = PaperFigure(figsize=(6.8 * len(panels), 5.4), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        panel(figure.add_subplot(1, len(panels), place))
    try:
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=150)
    except InputError as error:
        return [str(error)]
    return []
