"""Named arrays in one aligned allocation, which kernels pass around as a single pointer.

A subclass of `Workspace` declares its sizes and arrays. Python sees the real and whole ones as
NumPy arrays; a kernel opens `work.memory` and sees all under the same names. Rows are padded to
whole blocks of lanes, and a complex row holds its real parts and then its imaginary parts.
Set NUMBA_BOUNDSCHECK=1 to have every index checked.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sparsebeam._jit import field_access
from sparsebeam._jit.field_access import FIELDS, HEADER_WORDS, LINEAGES, WorkspaceType, workspace_at
from sparsebeam._jit.lanes import WIDTH

Memory = NDArray[np.int64]  # a workspace, as Python hands it to a kernel
Work = TypeVar("Work", bound="Workspace")
Number = TypeVar("Number", int, float)


_SMALL_WORDS = 1024


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


class _Field:
    def __init__(
        self, element: type, *shape: str | int, fixed: bool = False, shared: bool = False
    ) -> None:
        self.element, self.shape, self.fixed = element, shape, fixed
        self.shared = shared  # another thread may write it at any time
        self.slot, self.name = 0, ""  # the slot is its first word in the header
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


class _Flag(_Field):
    def __get__(self, work: Any, owner: type) -> bool:
        return work.words[self.slot] != 0

    def __set__(self, work: Any, value: Any) -> None:
        work.words[self.slot] = bool(value)


def size() -> int:
    """A whole number that is given to the constructor and never changes."""
    return cast(int, _Scalar(int, fixed=True))


def scalar(element: type[Number]) -> Number:
    return cast(Number, _Scalar(element))


def flag() -> bool:
    """A truth value: a bool to Python and to kernels, 0 or 1 in memory."""
    return cast(bool, _Flag(bool))


def shared_flag() -> bool:
    """A flag that another thread may set while a kernel runs. Kernels read it afresh each time."""
    return cast(bool, _Flag(bool, shared=True))


def array(element: type, *shape: str | int) -> NDArray[Any]:
    """A vector or a matrix; its shape names sizes."""
    return cast(NDArray[Any], _Field(element, *shape))


def attached(element: type) -> NDArray[Any]:
    """A matrix that kernels only read. It lies outside, so that many workspaces can share it."""
    return array(element, 0, 0)


class Workspace:
    fields: ClassVar[dict[str, _Field]] = {}
    full_name: ClassVar[str]
    word: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls.full_name = f"{cls.__module__}.{cls.__qualname__}"
        # A workspace may extend another. Its memory's dtype then names it, for `opener` to see.
        cls.word = np.dtype([(cls.__name__, np.int64)] if cls.fields else np.int64, align=True)
        cls.fields = cls.fields | {
            name: f for name, f in vars(cls).items() if isinstance(f, _Field)
        }
        for position, (name, field) in enumerate(cls.fields.items()):
            field.slot, field.name = position * HEADER_WORDS, name
        FIELDS[cls.full_name] = cls.fields
        LINEAGES[cls.full_name] = tuple(vars(each).get("full_name", "") for each in cls.__mro__)

    def __init__(self, **sizes: int) -> None:
        kind: type = type(self)
        header, self.views, length = _layout(kind, tuple(sizes.items()))
        self._adopt(_filled(header, length))

    @classmethod
    def over(cls, words: Memory, **sizes: int) -> Self:
        """Python's view of one that lies in a row of another's array."""
        kind: type = cls
        work = object.__new__(cls)
        work.views = _layout(kind, tuple(sizes.items()))[1]
        work._adopt(words)
        return work

    def copy(self) -> Self:
        """Of one that has nothing `attached`."""
        work, words = object.__new__(type(self)), self.memory.view(np.int64)
        work.views = self.views
        work._adopt(_filled(words, len(words)))
        return work

    def _adopt(self, words: Memory) -> None:
        # A kernel that serves only one class takes `plain`, which Numba recognises sooner.
        self.memory, self.plain = words.view(self.word) if self.word.names else words, words
        header_bytes = words.data.cast("B")
        self.words, self.reals = header_bytes.cast("q"), header_bytes.cast("d")

    def attach(self, name: str, table: NDArray[np.float64]) -> None:
        """Let an `attached` field read `table`, which is `[row, (real or imaginary,) column]`."""
        field = self.fields[name]
        assert table.flags.c_contiguous and table.shape[-1] % WIDTH == 0
        assert table.dtype == float and table.ndim == (3 if field.element is complex else 2)
        start = (table.ctypes.data - self.memory.ctypes.data) // 8
        for word, value in enumerate((start, len(table), table.shape[-1])):
            self.words[field.slot + word] = value
        self.__dict__[name] = table  # which keeps it alive


def aligned_zeros(length: int, dtype: type = np.float64) -> NDArray[Any]:
    """Words that start where a block of lanes does, so that no block spans two cache lines."""
    unaligned: NDArray[Any] = np.zeros(length + WIDTH, dtype=dtype)
    skip = -(ctypes.addressof(ctypes.c_char.from_buffer(unaligned.data)) // 8) % WIDTH
    return unaligned[skip : skip + length]


def _filled(start: Memory, length: int) -> Memory:
    """So many words, of which all that follow `start` are zero."""
    if len(start) == length < _SMALL_WORDS:
        return start.copy()
    words = aligned_zeros(length, np.int64)
    words[: len(start)] = start
    return words


def complex_table(values: NDArray[np.complex128]) -> NDArray[np.float64]:
    """A complex matrix in the form that `Workspace.attach` takes."""
    rows, columns = values.shape
    table = aligned_zeros(rows * 2 * padded(columns)).reshape(rows, 2, -1)
    table[:, 0, :columns], table[:, 1, :columns] = values.real, values.imag
    return table


def blank_memory(workspace: type, **sizes: int) -> tuple[Memory, int]:
    """How a new workspace starts, and its length in words. All that follows the start is zero."""
    header, _, length = _layout(workspace, tuple(sizes.items()))
    return header, length


class _Recent(threading.local):
    def __init__(self) -> None:
        self.by_allocator: dict[Callable[..., Workspace], Any] = {}


_recent = _Recent()


def borrowed(allocate: Callable[..., Work], sizes: tuple[int, ...]) -> Work:
    """This thread's last `allocate(*sizes)`, with whatever its last user left in it."""
    last_sizes, work = _recent.by_allocator.get(allocate, (None, None))
    if last_sizes != sizes:
        work = allocate(*sizes)
        _recent.by_allocator[allocate] = sizes, work
    return work


@lru_cache(maxsize=1024)
def _layout(
    workspace: type[Workspace], given: tuple[tuple[str, int], ...]
) -> tuple[Any, dict[str, Any], int]:
    """How it starts, where NumPy finds each real or whole array, and the length in words."""
    fields, sizes = workspace.fields, dict[Any, int](given)
    header = np.zeros(padded(len(fields) * HEADER_WORDS), dtype=np.int64)
    views, end = {}, len(header)
    for field in fields.values():
        if not field.shape:
            header[field.slot] = sizes[field.name] if field.fixed else 0
            continue
        shape = [int(sizes.get(each, each)) for each in field.shape]
        rows, columns = [1, *shape][-2], padded(shape[-1])
        header[field.slot : field.slot + HEADER_WORDS] = end, rows, columns
        if field.element is not complex:
            views[field.name] = tuple(shape), 8 * end, (8 * columns, 8)[-len(shape) :]
        end += rows * columns * (2 if field.element is complex else 1)
    # A small workspace is quicker to copy whole, and gains nothing from being aligned.
    start = np.zeros(end if end < _SMALL_WORDS else len(header), dtype=np.int64)
    start[: len(header)] = header
    return start, views, end


def opener(*workspaces: type[Work]) -> Callable[[Memory], Work]:
    """The kernel function that turns `work.memory` back into the workspace, of its own class."""
    kinds = {from_dtype(each.word): WorkspaceType(each.full_name) for each in workspaces}
    if len(kinds) == 1:
        (kinds[types.int64],) = kinds.values()

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        memory = context.make_array(*typed.args)(context, builder, *values)
        return workspace_at(builder, memory.data)

    return intrinsic(lambda typing, memory: (kinds[memory.dtype](memory), emit))


def row_opener(workspace: type[Work]) -> Callable[[Memory, int], Work]:
    """The same for workspaces that lie in the rows of another's array: `open(rows, row)`."""
    kind = WorkspaceType(workspace.full_name)

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        start = builder.mul(values[1], builder.extract_value(values[0], 2))
        return workspace_at(builder, field_access.word_at(builder, values[0], start))

    return intrinsic(lambda typing, rows, row: (kind(rows, types.int64), emit))


def address_opener(workspace: type[Work]) -> Callable[[int], Work]:
    """The same for one that Python keeps alive elsewhere, and may move while a kernel runs."""
    kind = WorkspaceType(workspace.full_name)

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return workspace_at(builder, builder.inttoptr(*values, ir.PointerType()))

    return intrinsic(lambda typing, address: (kind(types.int64), emit))
