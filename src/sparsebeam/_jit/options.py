"""The options with which kernels and subroutines are compiled."""

from typing import Any

# Fused multiply-add only: the proofs rely on IEEE infinities and on the written order of sums.
FASTMATH = {"contract"}


def _known(**undocumented: bool) -> dict[str, bool]:
    """Those that this Numba has. It would refuse the others, and only once it compiles."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in undocumented.items() if hasattr(CPUTargetOptions, name)}


OPTIONS: dict[str, Any] = {
    "fastmath": FASTMATH,
    "error_model": "numpy",
    # These only save time: no reference counts, and no entry point for C.
    **_known(_nrt=False, no_cfunc_wrapper=True),
}
