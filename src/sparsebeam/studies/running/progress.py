"""A progress bar with the time left on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from datetime import timedelta
from html import escape

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.studies.columns import Batch
from sparsebeam.studies.figures.notebook import kernel_shell
from sparsebeam.studies.storage.store import Store

_LOG_EVERY_S = 30.0
_REDRAW_EVERY_S = 0.2
Show = Callable[[int, str], object]  # takes the draws done, and the state in words


def with_progress(batches: Iterator[Batch], store: Store) -> Generator[Batch, None, None]:
    """The same batches. Each counts as done when the next is asked for."""
    total = store.num_draws
    done = before = total - sum(map(len, store.missing()))
    started_s, started_solving_s = time.perf_counter(), solving_clock_s()
    count = f"{{:,}} of {total:,} {store.unit}".format
    state = count(done) + (", resuming" if done else "")
    with _display(store.folder.absolute().name, done, total, state) as (show, interval_s):
        shown_s = started_s
        for batch in batches:
            yield batch
            done, now_s = done + len(batch.draws), time.perf_counter()
            if done == total:
                show(done, f"{count(done)}, took {timedelta(seconds=round(now_s - started_s))}")
            elif now_s >= shown_s + interval_s:
                # The rate over the whole run: layouts differ too much in cost for a recent one.
                left_s = (solving_clock_s() - started_solving_s) * (total - done) / (done - before)
                show(done, f"{count(done)}, {timedelta(seconds=round(left_s))} left")
                shown_s = now_s


@contextmanager
def _display(title: str, done: int, total: int, state: str) -> Iterator[tuple[Show, float]]:
    """It shows this first state, and gives the way to show more, and the least seconds between."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, force_jupyter=False)
    if kernel_shell():  # Rich's bar needs ipywidgets there, and swallows what is printed.
        from IPython.display import display

        def output(done: int, state: str) -> dict[str, str]:
            bar = f'{escape(title)} <progress value="{done}" max="{total}"></progress> {state}'
            return {"text/html": bar, "text/plain": f"{title}: {state}"}

        handle = display(output(done, state), raw=True, display_id=True)
        yield lambda done, state: handle.update(output(done, state), raw=True), _REDRAW_EVERY_S
    elif console.is_terminal:
        name = TextColumn("{task.description}", markup=False)
        text = TextColumn("{task.fields[state]}", markup=False)
        bar = Progress(name, BarColumn(), text, console=console, auto_refresh=False)
        task = bar.add_task(title, total=total, completed=done, state=state)
        with bar:
            yield lambda done, state: bar.update(task, completed=done, state=state, refresh=True), 0
    else:
        print(f"{title}: {state}", file=sys.stderr, flush=True)
        yield lambda _, state: print(f"{title}: {state}", file=sys.stderr, flush=True), _LOG_EVERY_S
