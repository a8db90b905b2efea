"""The command as a whole process, against `import cvxpy`."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import ROOT, Rows, seconds

_MUNICH = str(ROOT / "examples" / "munich_7x4x16.npy")
_SOLVE = ("-m", "sparsebeam", "solve", _MUNICH, "--sinr-db", "10", "--noise-dbm", "-94")


def measure(quick: bool) -> Rows:
    with tempfile.TemporaryDirectory() as empty_cache:

        def python(*arguments: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": empty_cache}
            subprocess.run(
                [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )

        budget_s = 1 if quick else 10
        import_s = seconds(python, "-c", "import cvxpy", budget_s=budget_s)
        first_s = seconds(python, *_SOLVE)
        cached_s = seconds(python, *_SOLVE, budget_s=budget_s)
    for what, time_s in (("cached", cached_s), ("first run", first_s)):
        yield (
            f"The command on the Munich example, {what}",
            f"{time_s / import_s:.1f}x the time of `import cvxpy` ({time_s:.1f} s)",
        )
