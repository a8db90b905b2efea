"""The two things to run. Their heavy imports wait for the call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparsebeam.errors import InputError
from sparsebeam.studies.results import Results, require_extra


def simulate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Results:
    """Run a Monte Carlo study, or resume it where the folder `out` holds part of it.

    Args:
        study: a TOML file, or a dict with the same keys. In a dict, "scenario" can be a
            `Scenario`, "channels" an array `[draw, user, bs, antenna]`, and the "file" of "gains"
            an array `[layout, user, bs]`.
        out: the folder of results, which `pandas.read_parquet` reads.
        workers: local Dask workers, by default one per core. 0 solves in this process.
        scheduler: a Dask scheduler's address, or a `distributed.Client`, which stays open.
        progress: show the draws done and the time left, on standard error.
    """
    require_extra()
    return _run({_folder(out): study}, workers, scheduler, progress)[0]


def reproduce(
    out: str | os.PathLike[str],
    *,
    layouts: int | None = None,
    fadings: int | None = None,
    paper_size: bool = False,
    cell_free: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Path:
    """Run or resume the paper's evaluation, and return the path of its HTML report.

    Args:
        layouts, fadings: the number of layouts, and of fading draws for each.
        paper_size: the paper's 1,000 layouts with 1,000 fading draws each.
        cell_free: run the cell-free textbook's example instead, with our designs beside it.
        workers, scheduler, progress: as for `simulate`.
    """
    require_extra()
    from sparsebeam.studies.reports import paper, textbook

    if paper_size and cell_free:
        raise InputError("the paper's size is not the textbook's: give layouts and fadings instead")
    if paper_size and (layouts, fadings) != (None, None):
        raise InputError("the paper's size sets layouts and fadings: give it or them, not both")
    report = textbook if cell_free else paper
    usual_layouts, usual_fadings = paper.PAPER_SIZE if paper_size else report.DEFAULT_SIZE
    layouts = usual_layouts if layouts is None else layouts
    given = report.studies(layouts, usual_fadings if fadings is None else fadings, seed)
    folder = _folder(out)
    by_folder = {folder / "rows" / name: study for name, study in given.items()}
    results = dict(zip(given, _run(by_folder, workers, scheduler, progress), strict=True))
    return report.write_report(results, folder)


def _run(given: dict[Path, Any], workers: Any, scheduler: Any, progress: bool) -> list[Results]:
    from sparsebeam.studies.definition.study import load_study

    studies = {folder: load_study(study) for folder, study in given.items()}
    from sparsebeam.studies.running.runner import run_all  # A slip is named before Dask loads.

    run_all(studies, workers, scheduler, progress)
    return [Results(folder) for folder in studies]


def _folder(out: Any) -> Path:
    if not isinstance(out, str | os.PathLike) or out == "":
        raise InputError(f"out is {out!r}: give the folder for the results")
    return Path(os.path.expanduser(out))  # noqa: PTH111 (Path raises for an unknown user)
