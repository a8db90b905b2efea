"""The `sparsebeam` command: arguments and printing only.

Modules here import NumPy and the solvers inside their functions, so that `--help` is quick.
"""

import atexit
import gc
from collections.abc import Sequence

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
