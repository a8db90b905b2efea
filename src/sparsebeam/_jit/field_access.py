"""How a kernel reads and writes the fields of a workspace: their types, and the instructions."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types

# The one import that Numba does not document: `overload_attribute` has no setters.
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    type_callable,
)

from sparsebeam._jit import lanes
from sparsebeam._jit.lanes import BLOCK, WIDTH, LanesType, joined, members, parts_of, represent

HEADER_WORDS = 3  # of each field: where it starts, its rows, and its padded columns

_WORD, _REAL, _POINTER = ir.IntType(64), ir.DoubleType(), ir.PointerType()
# In a struct, because Numba cannot keep a bare opaque pointer in a variable.
_WORKSPACE = ir.LiteralStructType([_POINTER])
ELEMENTS = {float: types.float64, complex: types.complex128, int: types.int64, bool: types.boolean}


# By a workspace's name: its fields, and that name followed by those of the classes that it extends.
FIELDS: dict[str, dict[str, Any]] = {}
LINEAGES: dict[str, tuple[str, ...]] = {}


def workspace_at(builder: Any, first_word: Any) -> Any:
    return builder.insert_value(_WORKSPACE(ir.Undefined), first_word, 0)


class WorkspaceType(types.Type):
    """Its name is that of the class."""


class _ViewType(types.Type):
    def __init__(self, name: str, element: Any, ndim: int) -> None:
        self.element, self.ndim = element, ndim
        super().__init__(name)


represent(WorkspaceType, lambda _: _WORKSPACE)
represent(_ViewType, lambda _: ir.LiteralStructType([_POINTER, _WORD, _WORD]))


@infer_getattr
class _FieldTyping(AttributeTemplate):
    key = WorkspaceType

    def generic_resolve(self, work: WorkspaceType, name: str) -> Any:
        if (field := FIELDS[work.name].get(name)) is None:
            return None
        element = ELEMENTS[field.element]
        return _ViewType(f"{work}.{name}", element, len(field.shape)) if field.shape else element


def word_at(builder: Any, holder: Any, offset: Any) -> Any:
    """The address `offset` words into a workspace or a view."""
    start = builder.extract_value(holder, 0)
    return builder.gep(start, [offset], inbounds=True, source_etype=_WORD)


def _apart(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that fields never overlap, so that it may keep their values in registers."""
    node = builder.module.add_metadata
    field = node([name, node(["workspace"]), _WORD(0)])
    access.set_metadata("tbaa", node([field, field, _WORD(0)]))
    return access


@lower_getattr_generic(WorkspaceType)
def _get_field(context: Any, builder: Any, work: WorkspaceType, base: Any, name: str) -> Any:
    field = FIELDS[work.name][name]

    def constant(slot: int) -> Any:
        word = builder.load(word_at(builder, base, _WORD(slot)), typ=_WORD)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if field.fixed:
        return constant(field.slot)
    if field.shape:
        start, rows, columns = (constant(field.slot + word) for word in range(HEADER_WORDS))
        return joined(builder, [word_at(builder, base, start), rows, columns])
    kind = _REAL if field.element is float else _WORD
    address = word_at(builder, base, _WORD(field.slot))
    if field.shared:  # LLVM would hoist a plain load out of the loop that waits on it.
        value = builder.load_atomic(address, "monotonic", 8, typ=kind)
    else:
        value = builder.load(address, typ=kind)
    _apart(builder, value, f"{work}.{name}")
    return builder.icmp_unsigned("!=", value, _WORD(0)) if field.element is bool else value


@lower_setattr_generic(WorkspaceType)
def _set_scalar(context: Any, builder: Any, typed: Any, values: Any, name: str) -> None:
    work, given = typed.args
    field = FIELDS[work.name][name]
    if field.fixed or field.shape:
        raise TypeError(f"{work}.{name} is a size or an array, which a kernel cannot replace")
    value = context.cast(builder, values[1], given, ELEMENTS[field.element])
    if field.element is bool:
        value = builder.zext(value, _WORD)
    stored = builder.store(value, word_at(builder, values[0], _WORD(field.slot)))
    _apart(builder, stored, f"{work}.{name}")


def _index_types(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _item_type(view: Any, index: Any) -> Any:
    if not isinstance(view, _ViewType) or len(indices := _index_types(index)) != view.ndim:
        return None
    if indices[-1] == BLOCK:
        return LanesType(2 if view.element == types.complex128 else 1)
    return view.element


def _storing_signature(view: Any, index: Any, value: Any) -> Any:
    item = _item_type(view, index)
    return None if item is None else types.none(view, index, item)


type_callable(operator.getitem)(lambda context: _item_type)
type_callable(operator.setitem)(lambda context: _storing_signature)


def _item_addresses(context: Any, builder: Any, typed: Any, values: Any) -> list[Any]:
    """Where the item's real part lies, and its imaginary part if it has one."""
    view, index = typed.args[:2]
    rows, columns = (builder.extract_value(values[0], member) for member in (1, 2))
    row, column = members(builder, values[1], 2) if view.ndim == 2 else (_WORD(0), values[1])
    if getattr(numba.config, "BOUNDSCHECK", False):
        last = builder.add(column, _WORD(WIDTH - 1 if _index_types(index)[-1] == BLOCK else 0))
        for position, end in ((row, rows), (column, columns), (last, columns)):
            with builder.if_then(builder.icmp_unsigned(">=", position, end), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("workspace index",))
    parts = 2 if view.element == types.complex128 else 1
    first = builder.add(builder.mul(row, builder.mul(columns, _WORD(parts))), column)
    offsets = [first, builder.add(first, columns)][:parts]
    return [word_at(builder, values[0], offset) for offset in offsets]


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _get_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    item = typed.return_type
    kind = lanes.VECTOR if isinstance(item, LanesType) else _WORD if item == types.int64 else _REAL
    parts = [
        _apart(builder, builder.load(address, align=8, typ=kind), typed.args[0].name)
        for address in _item_addresses(context, builder, typed, values)
    ]
    return parts[0] if item in (types.float64, types.int64) else joined(builder, parts)


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    item, kind = values[2], typed.args[2]
    if isinstance(kind, LanesType):
        parts = parts_of(context, builder, item, kind)
    else:
        parts = members(builder, item, 2) if kind == types.complex128 else [item]
    for part, address in zip(parts, _item_addresses(context, builder, typed, values), strict=True):
        _apart(builder, builder.store(part, address, align=8), typed.args[0].name)
    return context.get_dummy_value()
