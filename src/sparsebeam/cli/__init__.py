"""The `sparsebeam` command: arguments and printing only.

Modules here import NumPy and the solvers inside their functions, so that `--help` is quick.
"""

import atexit
import gc
import sys
from collections.abc import Sequence
from contextlib import suppress

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default on `sys.argv`, and return its exit status."""
    if arguments is None:
        # Python's last garbage collection, over all of Numba's objects, outlasts a small solve.
        atexit.register(gc.freeze)
    try:
        from sparsebeam.cli.app import run

        return run(arguments)
    except KeyboardInterrupt:  # while Typer is still loading; later it handles Ctrl-C itself
        return 130
    except BaseException as error:
        if isinstance(error, SystemExit) and not error.code:
            return 0
        # Left to Python it would exit with 1, which means that there is no design.
        _report(error)
        return 3


def _report(error: BaseException) -> None:
    import traceback

    with suppress(OSError, ValueError):  # Standard error may be closed or full.
        traceback.print_exception(error)
        print(
            f"error: unexpected {type(error).__name__}, which says nothing about the network: "
            "if it comes again, report it with the lines above",
            file=sys.stderr,
        )
