"""`sparsebeam reproduce`."""

from typing import NamedTuple

from sparsebeam.cli import terminal
from sparsebeam.cli.flags import flag, switch, with_groups
from sparsebeam.cli.simulate import Running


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
