"""One name for several subroutines, chosen while compiling by the class of a workspace."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

from sparsebeam._jit.workspace import Workspace


def by_workspace(choices: dict[type[Workspace], Callable[..., Any]]) -> Callable[..., Any]:
    """The subroutine for the class of its first argument. The others are never compiled."""
    by_name = {workspace.full_name: function for workspace, function in choices.items()}

    def chosen(*arguments: Any) -> Any:
        raise TypeError("this exists only inside kernels")

    def resolve(typing_context: Any, kinds: Any) -> tuple[Any, Any]:
        callee = typing_context.resolve_value_type(by_name[kinds[0].name])
        return callee, typing_context.resolve_function_type(callee, tuple(kinds), {})

    @type_callable(chosen)
    def _typing(context: Any) -> Any:
        def typer(*kinds: Any) -> Any:
            return resolve(context, kinds)[1]

        # Numba matches a call to the typer's parameters.
        vars(typer)["__signature__"] = inspect.signature(next(iter(choices.values())))
        return typer

    @lower_builtin(chosen, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_function(*resolve(context.typing_context, signature.args))(
            builder, values
        )

    return chosen
