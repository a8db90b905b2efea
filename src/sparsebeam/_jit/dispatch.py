"""One name for several subroutines, chosen while compiling by the class of a workspace."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from numba.core.registry import cpu_target

from sparsebeam._jit.extending import declare
from sparsebeam._jit.field_access import LINEAGES
from sparsebeam._jit.workspace import Workspace

Function = TypeVar("Function", bound=Callable[..., Any])
_SUBROUTINES: dict[Callable[..., Any], dict[str, Callable[..., Any]]] = {}


def operation(declared: Function) -> Function:
    """Stands for the subroutine that the class of its first argument names in `implement`.

    The others are never compiled. A kernel's module has to import each `implement` that it
    may reach, directly or not, or its cached code would outlive an edit there.
    """

    @wraps(declared)
    def chosen(*arguments: Any) -> Any:
        raise TypeError(f"{declared.__name__} exists only inside kernels")

    by_name = _SUBROUTINES[chosen] = {}

    def resolve(*kinds: Any) -> tuple[Any, Any]:
        known = [by_name[name] for name in LINEAGES[kinds[0].name] if name in by_name]
        if not known:
            raise TypeError(f"{kinds[0].name} does not implement {declared.__name__}")
        callee = cpu_target.typing_context.resolve_value_type(known[0])
        return callee, cpu_target.typing_context.resolve_function_type(callee, kinds, {})

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return context.get_function(*resolve(*typed.args))(builder, values)

    declare(chosen, lambda *kinds: resolve(*kinds)[1], emit)
    return cast(Function, chosen)


def implement(workspace: type[Workspace], subroutines: dict[Any, Callable[..., Any]]) -> None:
    """Name the subroutine of each `operation`, for this class and those that extend it."""
    for chosen, function in subroutines.items():
        _SUBROUTINES[chosen][workspace.full_name] = function


def by_workspace(choices: dict[type[Workspace], Callable[..., Any]]) -> Callable[..., Any]:
    """An `operation` whose subroutines are all at hand."""
    chosen = operation(next(iter(choices.values())))
    for workspace, function in choices.items():
        implement(workspace, {chosen: function})
    return chosen
