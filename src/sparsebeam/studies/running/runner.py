"""Run studies into their folders, on workers that start when they are first needed."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sparsebeam._jit.watching import notice
from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.studies.definition.study import Study
from sparsebeam.studies.running.checks import check_study
from sparsebeam.studies.running.cluster import connected
from sparsebeam.studies.running.progress import with_progress
from sparsebeam.studies.running.scheduling import batches_here, batches_on
from sparsebeam.studies.storage.opening import open_for_writing


def run_all(studies: dict[Path, Study], workers: Any, scheduler: Any, progress: bool) -> None:
    """Each study into its folder, once all are checked."""
    if workers is not None and scheduler is not None:
        raise InputError("workers starts local workers and scheduler uses a cluster: give one")
    workers = None if workers is None else _checks.whole_number(workers, "workers", 0)
    notice.given = False  # A study may need other kernels than an earlier solve announced.
    for study in studies.values():
        check_study(study)
    with ExitStack() as opened:
        client = cache(lambda: opened.enter_context(connected(workers, scheduler)))
        for folder, study in studies.items():
            _run(study, folder, None if workers == 0 else client, progress)


def _run(study: Study, folder: Path, client: Callable[[], Any] | None, progress: bool) -> None:
    for reading in filter(None, (source.reading for source in study.sources)):
        print(reading, file=sys.stderr)
    for call in study.points[0].calls if client else ():
        getattr(call.method, "packed", None)  # raises if a function cannot be sent
    with open_for_writing(folder, study.description(), study.gains()) as store, ExitStack() as held:
        if missing := store.missing():
            study, shown = replace(study, known=store.earlier.known), set[str]()
            batches = (
                batches_on(client(), study, missing) if client else batches_here(study, missing)
            )
            held.enter_context(closing(batches))
            if progress:
                batches = held.enter_context(closing(with_progress(batches, store)))
            for batch in batches:
                store.write(batch)
                # The first of each function; the rows hold every error as one line.
                for name in sorted(batch.tracebacks.keys() - shown):
                    shown.add(name)
                    heading = f"{name} raised an error; such rows are marked failed."
                    print(heading, batch.tracebacks[name], sep="\n", file=sys.stderr)
        if not store.missing():
            store.earlier.discard()
