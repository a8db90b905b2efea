"""The options of all that is compiled, and how Numba learns a function that only kernels call."""

import hashlib
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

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


def declare(function: Any, signature_of: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """`signature_of(*types)` types each call of `function`, and `emit` writes its instructions."""

    @wraps(function)  # Numba reads the names of the parameters from it.
    def typer(*kinds: Any, **keywords: Any) -> Any:
        if keywords:
            kinds = inspect.signature(function).bind(*kinds, **keywords).args
        return signature_of(*map(types.unliteral, kinds))

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def with_lasting_symbols(context: Any) -> Any:
    """Numba's target context, whose symbols tell workspaces apart in every process.

    Numba names a workspace's memory by a number that it counts up in each run. Two cached kernels
    from two runs could so have one symbol, and the first to be loaded would stand in for both.
    """

    def mangler(name: str, kinds: Any, *, abi_tags: Any = (), uid: Any = None) -> str:
        tag = hashlib.sha256(" ".join(map(str, kinds)).encode()).hexdigest()[:16]
        return str(context.mangler(name, kinds, abi_tags=(*abi_tags, f"t{tag}"), uid=uid))

    return context.subtarget(mangler=mangler)
