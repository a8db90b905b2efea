"""A progress bar with the time left on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial
from html import escape

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.studies.figures.notebook import kernel_shell

_LOG_EVERY_S = 30.0
_REDRAW_EVERY_S = 0.2
Show = Callable[[int, str], None]  # takes the draws done, and the state in words


@contextmanager
def progress_bar(
    title: str, done: int, total: int, shown: bool, unit: str = "draws"
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each number of draws that is finished."""
    if not shown:
        yield lambda draws: None
        return
    before = done
    started_s, started_solving_s = time.perf_counter(), solving_clock_s()

    def state() -> str:
        count = f"{done:,} of {total:,} {unit}"
        if done == total:
            return f"{count}, took {timedelta(seconds=round(time.perf_counter() - started_s))}"
        if done == before:
            return count + (", resuming" if before else "")
        # The rate over the whole run: layouts differ too much in cost for a recent one.
        per_draw_s = (solving_clock_s() - started_solving_s) / (done - before)
        return f"{count}, {timedelta(seconds=round(per_draw_s * (total - done)))} left"

    def advance(draws: int) -> None:
        nonlocal done
        done += draws
        show(done, state())

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, force_jupyter=False)
    with ExitStack() as opened:
        if kernel_shell():
            show = _at_intervals(_in_notebook(title, total), _REDRAW_EVERY_S, total)
        elif console.is_terminal:
            show = opened.enter_context(_on_terminal(title, total, console))
        else:
            show = _at_intervals(partial(_in_log, title), _LOG_EVERY_S, total)
        advance(0)
        yield advance


@contextmanager
def _on_terminal(title: str, total: int, console: Console) -> Iterator[Show]:
    name, text = (
        TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[state]")
    )
    bar = Progress(name, BarColumn(), text, console=console, auto_refresh=False)
    task = bar.add_task(title, total=total, state="")
    with bar:
        yield lambda done, state: bar.update(task, completed=done, state=state, refresh=True)


def _in_notebook(title: str, total: int) -> Show:
    """One output that is replaced. Rich's bar needs ipywidgets, and swallows what is printed."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    send = handle.display

    def show(done: int, state: str) -> None:
        nonlocal send
        bar = f'{escape(title)} <progress value="{done}" max="{total}"></progress> {state}'
        send({"text/html": bar, "text/plain": f"{title}: {state}"}, raw=True)
        send = handle.update

    return show


def _in_log(title: str, done: int, state: str) -> None:
    print(f"{title}: {state}", file=sys.stderr, flush=True)


def _at_intervals(show: Show, interval_s: float, total: int) -> Show:
    """The first and the last state are always shown."""
    next_s = -float("inf")

    def sometimes(done: int, state: str) -> None:
        nonlocal next_s
        if done == total or time.perf_counter() >= next_s:
            next_s = time.perf_counter() + interval_s
            show(done, state)

    return sometimes
