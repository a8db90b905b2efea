"""Named arrays in one aligned allocation, which kernels pass around as a single pointer.

A subclass of `Workspace` declares its sizes and arrays. Python sees the real and whole ones as
NumPy arrays; a kernel opens `work.memory` and sees all under the same names. Rows are padded to
whole blocks of lanes, and a complex row holds its real parts and then its imaginary parts.
Set NUMBA_BOUNDSCHECK=1 to have every index checked.
"""

import ctypes
import operator
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import signature, templates
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numpy.typing import NDArray

from sparsebeam._jit.lanes import (
    BLOCK,
    VECTOR,
    WIDTH,
    LanesType,
    joined,
    parts_of,
)

Memory = NDArray[np.int64]  # a workspace, as Python hands it to a kernel
Work = TypeVar("Work", bound="Workspace")
Number = TypeVar("Number", int, float)

_WORD = ir.IntType(64)
_ELEMENTS = {float: types.float64, complex: types.complex128, int: types.int64}
_HEADER_WORDS = 3  # of each field: where it starts, its rows, and its padded columns


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


class _Field:
    def __init__(self, element: type, shape: tuple[str | int, ...], fixed: bool = False) -> None:
        self.element, self.shape, self.fixed = element, shape, fixed
        self.slot, self.name = 0, ""
        self.dtype = np.dtype(np.int64 if element is int else float)

    def __get__(self, work: Any, owner: type) -> Any:
        shape, offset, strides = work.views[self.name]
        view = work.__dict__[self.name] = np.ndarray(
            shape, self.dtype, work.memory, offset, strides
        )
        return view


class _Scalar(_Field):
    def __get__(self, work: Any, owner: type) -> Any:
        return (work.words if self.element is int else work.reals)[self.slot]

    def __set__(self, work: Any, value: Any) -> None:
        (work.words if self.element is int else work.reals)[self.slot] = self.element(value)


def size() -> int:
    """A whole number that is given to the constructor and never changes."""
    return cast(int, _Scalar(int, (), fixed=True))


def scalar(element: type[Number]) -> Number:
    return cast(Number, _Scalar(element, ()))


def flag() -> bool:
    """A truth value, which is kept as 0 or 1."""
    return cast(bool, _Scalar(int, ()))


def array(element: type, *shape: str | int) -> NDArray[Any]:
    """A vector or a matrix; its shape names sizes."""
    return cast(NDArray[Any], _Field(element, shape))


class Workspace:
    fields: ClassVar[dict[str, _Field]]

    def __init_subclass__(cls) -> None:
        cls.fields = {name: f for name, f in vars(cls).items() if isinstance(f, _Field)}
        for position, (name, field) in enumerate(cls.fields.items()):
            field.slot, field.name = position * _HEADER_WORDS, name
        _DECLARED[cls.__name__] = cls.fields

    def __init__(self, **sizes: int) -> None:
        header, self.views, length = _layout(type(self).__name__, tuple(sizes.items()))
        unaligned = np.zeros(length + WIDTH, dtype=np.int64)
        skip = -(ctypes.addressof(ctypes.c_char.from_buffer(unaligned.data)) // 8) % WIDTH
        self.memory = unaligned[skip : skip + length]
        self.memory[: len(header)] = header
        header_bytes = self.memory.data.cast("B")
        self.words, self.reals = header_bytes.cast("q"), header_bytes.cast("d")


_DECLARED: dict[str, dict[str, _Field]] = {}
_recent = threading.local()


def borrowed(allocate: Callable[..., Work], sizes: tuple[int, ...]) -> Work:
    """This thread's last `allocate(*sizes)`, with whatever its last user left in it."""
    last_sizes, work = _recent.__dict__.get(allocate, (None, None))  # type: ignore[call-overload]
    if last_sizes != sizes:
        work = allocate(*sizes)
        _recent.__dict__[allocate] = sizes, work  # type: ignore[index]
    return work


@lru_cache(maxsize=1024)
def _layout(name: str, given: tuple[tuple[str, int], ...]) -> tuple[Any, dict[str, Any], int]:
    """The header, where NumPy finds each real or whole array, and the length in words."""
    fields, sizes = _DECLARED[name], dict[Any, int](given)
    header = np.zeros(padded(len(fields) * _HEADER_WORDS), dtype=np.int64)
    views, end = {}, len(header)
    for field in fields.values():
        if not field.shape:
            header[field.slot] = sizes[field.name] if field.fixed else 0
            continue
        shape = [int(sizes.get(each, each)) for each in field.shape]
        rows, columns = [1, *shape][-2], padded(shape[-1])
        header[field.slot : field.slot + _HEADER_WORDS] = end, rows, columns
        if field.element is not complex:
            views[field.name] = tuple(shape), 8 * end, (8 * columns, 8)[-len(shape) :]
        end += rows * columns * (2 if field.element is complex else 1)
    return header, views, end


def opener(workspace: type[Work]) -> Callable[[Memory], Work]:
    """The kernel function that turns `work.memory` back into the workspace."""

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return context.make_array(typed.args[0])(context, builder, values[0]).data

    def open_memory(typing_context: Any, memory: Any) -> Any:
        return _WorkspaceType(workspace.__name__)(memory), emit

    return intrinsic(open_memory)


class _WorkspaceType(types.Type):
    def field(self, name: str) -> _Field:
        return _DECLARED[self.name][name]


class _ViewType(types.Type):
    def __init__(self, name: str, element: Any, ndim: int) -> None:
        self.element, self.ndim = element, ndim
        super().__init__(name)


@register_model(_WorkspaceType)
class _WorkspaceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@register_model(_ViewType)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_WORD.as_pointer(), _WORD, _WORD]))


@templates.infer_getattr
class _FieldTyping(templates.AttributeTemplate):
    key = _WorkspaceType

    def generic_resolve(self, work: _WorkspaceType, name: str) -> Any:
        field = work.field(name)
        element = _ELEMENTS[field.element]
        return _ViewType(f"{work}.{name}", element, len(field.shape)) if field.shape else element


def _pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), kind.as_pointer())


def _apart(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that fields never overlap, so that it may keep their values in registers."""
    node = builder.module.add_metadata
    field = node([name, node(["workspace"]), _WORD(0)])
    access.set_metadata("tbaa", node([field, field, _WORD(0)]))
    return access


@lower_getattr_generic(_WorkspaceType)
def _get_field(context: Any, builder: Any, work: _WorkspaceType, base: Any, name: str) -> Any:
    field = work.field(name)

    def constant(slot: int) -> Any:
        word = builder.load(_pointer(builder, base, _WORD(slot), _WORD))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if field.fixed:
        return constant(field.slot)
    if not field.shape:
        kind = context.get_value_type(_ELEMENTS[field.element])
        value = builder.load(_pointer(builder, base, _WORD(field.slot), kind))
        return _apart(builder, value, f"{work}.{name}")
    start, rows, columns = (constant(field.slot + word) for word in range(_HEADER_WORDS))
    return joined(builder, [_pointer(builder, base, start, _WORD), rows, columns])


@lower_setattr_generic(_WorkspaceType)
def _set_scalar(context: Any, builder: Any, typed: Any, values: Any, name: str) -> None:
    field = typed.args[0].field(name)
    value = context.cast(builder, values[1], typed.args[1], _ELEMENTS[field.element])
    stored = builder.store(value, _pointer(builder, values[0], _WORD(field.slot), value.type))
    _apart(builder, stored, f"{typed.args[0]}.{name}")


def _item_type(view: Any, index: Any) -> Any:
    indices = index.types if isinstance(index, types.BaseTuple) else (index,)
    if not isinstance(view, _ViewType) or len(indices) != view.ndim:
        return None
    if indices[-1] == BLOCK:
        return LanesType(2 if view.element == types.complex128 else 1)
    return view.element


@templates.infer_global(operator.getitem)
class _GetItemTyping(templates.AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        item = _item_type(*arguments)
        return None if item is None else signature(item, *arguments)


@templates.infer_global(operator.setitem)
class _SetItemTyping(templates.AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        item = _item_type(*arguments[:2])
        return None if item is None else signature(types.none, *arguments[:2], item)


def _item_pointers(context: Any, builder: Any, typed: Any, values: Any) -> list[Any]:
    """Where the item's real part lies, and its imaginary part if it has one."""
    view, index = typed.args[:2]
    start, rows, columns = (builder.extract_value(values[0], member) for member in range(3))
    indices = cgutils.unpack_tuple(builder, values[1]) if view.ndim == 2 else [values[1]]
    row, column = [_WORD(0), *indices][-2:]
    whole_block = isinstance(_item_type(view, index), LanesType)
    if numba.config.BOUNDSCHECK:
        last = builder.add(column, _WORD(WIDTH - 1 if whole_block else 0))
        for position, end in ((row, rows), (column, columns), (last, columns)):
            with builder.if_then(builder.icmp_unsigned(">=", position, end), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("workspace index",))
    parts = 2 if view.element == types.complex128 else 1
    first = builder.add(builder.mul(row, builder.mul(columns, _WORD(parts))), column)
    kind = VECTOR if whole_block else _WORD if view.element == types.int64 else VECTOR.element
    offsets = [first, builder.add(first, columns)][:parts]
    return [_pointer(builder, start, offset, kind) for offset in offsets]


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _get_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    places = _item_pointers(context, builder, typed, values)
    parts = [_apart(builder, builder.load(at, align=8), typed.args[0].name) for at in places]
    plain = typed.return_type in (types.float64, types.int64)
    return parts[0] if plain else joined(builder, parts)


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    item, kind = values[2], typed.args[2]
    if isinstance(kind, LanesType):
        parts = parts_of(context, builder, item, kind)
    else:
        parts = cgutils.unpack_tuple(builder, item, 2) if kind == types.complex128 else [item]
    for part, at in zip(parts, _item_pointers(context, builder, typed, values), strict=True):
        _apart(builder, builder.store(part, at, align=8), typed.args[0].name)
    return context.get_dummy_value()
