"""Eight real or complex numbers in vector registers, with the usual arithmetic.

Rows here are too short for the compiler's own vectoriser, so kernels say it themselves:
`table[i, block(j)]` is `table[i, j:j + 8]` as one value. LLVM splits it to fit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sparsebeam._jit.extending import declare

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")


class BlockType(types.Type):
    """An index that stands for eight neighbouring columns."""


REAL_LANES, BLOCK = LanesType(1), BlockType("Block")


def represent(kind: type, layout: Callable[[Any], Any]) -> None:
    """Tell Numba the LLVM type of a value whose type is of this class."""
    register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, layout(own)))


represent(LanesType, lambda lanes: ir.LiteralStructType([VECTOR] * lanes.parts))
represent(BlockType, lambda _: ir.IntType(64))


def parts_of(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The real, and if there is one the imaginary, vector of lanes or of a repeated number."""
    if isinstance(kind, LanesType):
        return members(builder, value, kind.parts)
    if isinstance(kind, types.Complex):
        numbers = members(builder, value, 2)
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    firsts = [builder.insert_element(VECTOR(None), number, _INDEX(0)) for number in numbers]
    return [_shuffle(builder, first, [0] * WIDTH) for first in firsts]


def members(builder: Any, whole: Any, count: int) -> list[Any]:
    return [builder.extract_value(whole, position) for position in range(count)]


def joined(builder: Any, parts: list[Any]) -> Any:
    whole = ir.LiteralStructType([part.type for part in parts])(ir.Undefined)
    for position, part in enumerate(parts):
        whole = builder.insert_value(whole, part, position)
    return whole


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, WIDTH)(order))


def _count_parts(kind: Any) -> int:
    return getattr(kind, "parts", 2 if isinstance(kind, types.Complex) else 1)


def _product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _partwise(instruction: str) -> Callable[..., list[Any]]:
    def combine(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
        return [getattr(builder, instruction)(a, b) for a, b in zip(left, right, strict=True)]

    return combine


def _right_if(relation: str) -> Callable[..., list[Any]]:
    def combine(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
        return [builder.select(builder.fcmp_ordered(relation, *right, *left), *right, *left)]

    return combine


def _define(operation: Any, combine: Callable[..., list[Any]]) -> None:
    @type_callable(operation)
    def _typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            if isinstance(left, LanesType) or isinstance(right, LanesType):
                return LanesType(max(_count_parts(left), _count_parts(right)))
            return None

        return result

    @lower_builtin(operation, LanesType, LanesType)
    @lower_builtin(operation, LanesType, types.Number)
    @lower_builtin(operation, types.Number, LanesType)
    def _lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return joined(builder, combine(builder, *(parts_of(context, builder, *p) for p in pairs)))


def minimum(left: Any, right: Any) -> Any:
    """Lane by lane; where `right` is NaN, `left`."""
    return right if right < left else left


def maximum(left: Any, right: Any) -> Any:
    """Lane by lane; where `right` is NaN, `left`."""
    return right if right > left else left


for _operation, _combine in {
    operator.add: _partwise("fadd"),
    operator.iadd: _partwise("fadd"),
    operator.sub: _partwise("fsub"),
    operator.isub: _partwise("fsub"),
    operator.mul: _product,
    operator.imul: _product,
    operator.truediv: _partwise("fdiv"),
    minimum: _right_if("<"),
    maximum: _right_if(">"),
}.items():
    _define(_operation, _combine)


def _unary(result_type: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make a kernel function of one argument from the code that emits its instructions."""

    def decorate(emit: Any) -> Any:
        def stub(value: Any) -> Any:
            raise TypeError(f"{emit.__name__} exists only inside kernels")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(context, builder, *values, *signature.args)

        declare(stub, result_type, lower)
        return stub

    return decorate


@_unary(lambda kind: BLOCK)
def block(context: Any, builder: Any, first_column: Any, kind: Any) -> Any:
    """The eight columns from `first_column` on."""
    return context.cast(builder, first_column, kind, types.int64)


@_unary(lambda kind: LanesType(_count_parts(kind)))
def repeated(context: Any, builder: Any, number: Any, kind: Any) -> Any:
    return joined(builder, parts_of(context, builder, number, kind))


@_unary(lambda kind: REAL_LANES if isinstance(kind, LanesType) else types.float64)
def abs2(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """The squared modulus of a complex number, or of each lane."""
    real, imaginary = members(builder, value, 2)
    square = builder.fadd(builder.fmul(real, real), builder.fmul(imaginary, imaginary))
    return joined(builder, [square]) if isinstance(kind, LanesType) else square


@_unary(lambda kind: kind)
def conj(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return builder.insert_value(value, builder.fneg(builder.extract_value(value, 1)), 1)


@_unary(lambda kind: REAL_LANES)
def real(context: Any, builder: Any, lanes: Any, kind: Any) -> Any:
    return joined(builder, [builder.extract_value(lanes, 0)])


@_unary(lambda kind: kind)
def root(context: Any, builder: Any, lanes: Any, kind: Any) -> Any:
    """The square root of each real lane."""
    name, shape = f"llvm.sqrt.v{WIDTH}f64", ir.FunctionType(VECTOR, [VECTOR])
    sqrt = builder.module.globals.get(name) or ir.Function(builder.module, shape, name)
    return joined(builder, [builder.call(sqrt, [builder.extract_value(lanes, 0)])])


@_unary(lambda kind: types.complex128 if kind.parts == 2 else types.float64)
def total(context: Any, builder: Any, lanes: Any, kind: Any) -> Any:
    """The sum of the eight lanes."""
    sums = []
    for vector in parts_of(context, builder, lanes, kind):
        for half in (4, 2, 1):
            swapped = _shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, swapped)
        sums.append(builder.extract_element(vector, _INDEX(0)))
    return joined(builder, sums) if kind.parts == 2 else sums[0]


@intrinsic
def where_less(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if left < right else otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b, yes, no = (parts_of(context, builder, *pair)[0] for pair in pairs)
        return joined(builder, [builder.select(builder.fcmp_ordered("<", a, b), yes, no)])

    return REAL_LANES(left, right, then, otherwise), emit


@intrinsic
def every(typing_context: Any, values: Any, first: Any, step: Any) -> Any:
    """`values.flat[first::step][:8]` of a contiguous complex array. No index is checked."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, given[0]).data
        parts = [VECTOR(ir.Undefined)] * 2
        for lane in range(WIDTH):
            place = builder.add(given[1], builder.mul(given[2], given[2].type(lane)))
            number = members(builder, builder.load(builder.gep(start, [place]), align=8), 2)
            parts = [
                builder.insert_element(*each, _INDEX(lane))
                for each in zip(parts, number, strict=True)
            ]
        return joined(builder, parts)

    return LanesType(2)(values, types.int64, types.int64), emit
