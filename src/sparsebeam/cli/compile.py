"""`sparsebeam compile`."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from sparsebeam._processes import start_python, usable_cores
from sparsebeam.cli import terminal
from sparsebeam.errors import InputError

_ONE_CORE_S, _LONGEST_PART_S = 180, 30


def compile_ahead(
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes; by default one a core.")
    ] = None,
) -> None:
    """Compile all kernels now, so that no later run waits for them.

    For a container or a cluster. The code is kept for this user and this kind of
    processor, under $NUMBA_CACHE_DIR if that is set.
    """
    from sparsebeam._jit.cache import cache_folder, outlook
    from sparsebeam.cli import rehearsal

    module = "sparsebeam.solvers.fixed_links.kernels"
    if not (folder := cache_folder(module)):
        raise InputError(f"nothing would be kept: {outlook(module, cached=False)}")
    count, started_s = min(workers or usable_cores(), len(rehearsal.PARTS)), time.perf_counter()
    wait_s = round(max(_ONE_CORE_S / count, _LONGEST_PART_S), -1)
    terminal.tell(f"sparsebeam: compiling what is missing, up to roughly {wait_s:.0f} s.")
    for part in _left_over(list(rehearsal.PARTS), count):
        rehearsal.rehearse(part)
    elapsed_s = time.perf_counter() - started_s
    where = terminal.one_line(str(Path(folder).parent))
    terminal.show(f"All kernels are in {where}; {elapsed_s:.0f} s.")


def _left_over(parts: list[str], workers: int) -> list[str]:
    """Those that no other process has done. Doing them here shows what went wrong."""
    from sparsebeam.cli.rehearsal import rehearse_and_exit

    running: list[subprocess.Popen[bytes]] = []

    def is_done(part: str) -> bool:
        if (process := start_python(rehearse_and_exit, part)) is None:
            return False
        running.append(process)
        return process.wait() == 0

    if workers == 1:
        return parts
    pool = ThreadPoolExecutor(workers)
    try:
        return [part for part, ok in zip(parts, pool.map(is_done, parts), strict=True) if not ok]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in running:
            process.kill()
