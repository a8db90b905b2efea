"""`sparsebeam simulate` and `sparsebeam reproduce`."""

import logging
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer

from sparsebeam.cli import terminal
from sparsebeam.cli.flags import flag, switch, with_groups

_ARRAYS = flag(
    None, None, "Also save the gains and the designs, stacked by layout, in this format."
)


class Running(NamedTuple):
    out: Path = flag(
        None, "DIR", "The folder for the results. An unfinished run resumes.", default=...
    )
    workers: int | None = flag(
        None, "N", "Local Dask workers; by default one per core. 0 solves in this process."
    )
    scheduler: str | None = flag(None, "ADDRESS", "Use this Dask cluster, such as tcp://HOST:8786.")
    quiet: bool = switch(None, "quiet", "Show no progress.")

    def run(self, function: Callable[..., Any], **keywords: Any) -> Any:
        out, workers, scheduler, quiet = self
        try:
            return function(
                out=out, workers=workers, scheduler=scheduler, progress=not quiet, **keywords
            )
        except KeyboardInterrupt:
            terminal.tell("Stopped. The rows so far are saved: the same command resumes.")
            raise


@with_groups
def simulate(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study to run.")],
    running: Running,
    arrays: Literal["npz", "mat"] | None = _ARRAYS,
) -> None:
    """Run a Monte Carlo study on random networks, or on your own channels or gains.

    Example:
      sparsebeam simulate study.toml --out results

    where study.toml holds:
      layouts = 100
      fadings = 10
      methods = ["auto", "smoothed-l0"]
      \\[scenario]
      num_bs = 4
      num_users = 6
      \\[problem]
      noise_dbm = -132.2
      \\[sweep]
      sinr_db = [5, 10, 15]

    Exit status: 0 if any draw has a design, 1 if none has, 2 for bad input,
    3 for an unexpected error.
    """
    from sparsebeam import studies

    with _saying_how_tables_are_read():
        results = running.run(studies.simulate, study=study)
    from sparsebeam.studies.summary.saving import save_summary
    from sparsebeam.studies.summary.text import describe

    summary, width = results.summary(), min(max(shutil.get_terminal_size().columns, 40), 100)
    terminal.show(describe(results._store, summary, width))
    saved = save_summary(results._store, summary)
    for path in (results.folder / f"_arrays.{suffix}" for suffix in ("npz", "mat")):
        if path.suffix == f".{arrays}" or path.exists():  # An earlier run's would be out of date.
            results.arrays().save(path)
            saved.append(path)
    *others, last = (path.name for path in saved)
    terminal.show(f"\nSaved in {terminal.one_line(str(running.out))}:")
    terminal.show(f"  the rows as Parquet, {', '.join(others)} and {last}")
    if not (summary["no_design"] < 1).any():
        raise typer.Exit(1)


class Experiment(NamedTuple):
    layouts: int | None = flag(None, "N", "Layouts; the default takes a few minutes.")
    fadings: int | None = flag(
        None, "N", "Fading draws per layout; by default 1, or 500 with --cell-free."
    )
    paper_size: bool = switch(
        None, "paper_size", "The paper's 1,000 x 1,000 draws: a job for a cluster."
    )
    cell_free: bool = switch(
        None, "cell_free", "The cell-free textbook's schemes, and ours beside them."
    )
    seed: int = flag(None, "N", "The seed of the draws.", default=0)


@with_groups
def reproduce(running: Running, experiment: Experiment) -> None:
    """Redo the paper's figures and tables, with the optimum beside them.

    Writes PNG, PDF and CSV files, and report.html, which holds them all.

    Examples:
      sparsebeam reproduce --out paper
      sparsebeam reproduce --cell-free --out textbook
    """
    from sparsebeam import studies

    report = running.run(studies.reproduce, **experiment._asdict())
    terminal.show(terminal.one_line(f"Open {report}. The figures and tables are beside it."))


@contextmanager
def _saying_how_tables_are_read() -> Iterator[None]:
    """Each line once, though a table is read at every point of a sweep."""
    log, tell = logging.getLogger("sparsebeam.io.number_tables"), cache(terminal.tell)
    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(hear := lambda record: bool(tell(record.getMessage())))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=log.name)  # They are among the lines.
            yield
    finally:
        log.removeFilter(hear)
        log.setLevel(level)
