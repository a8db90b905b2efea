"""Match names to a variable's axes, and read just the chosen part as [draw, user, bs, antenna]."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import PRESETS, STANDARD, UNUSED, Names, Request, splits
from sparsebeam.io.layouts.picks import Chosen
from sparsebeam.io.layouts.variables import Variable, is_empty
from sparsebeam.io.limits import MAX_AXIS, check_size
from sparsebeam.io.tree import Array, Cells, Index, Node, Other, Shape, Values, joined, lengths
from sparsebeam.io.wording import Account, counted, listed, sizes


class Layout(NamedTuple):
    """One name and size per axis: first those of the cells, by level, then those in a cell."""

    variable: Variable
    names: Names
    levels: tuple[Shape, ...]
    inner: Shape

    @property
    def shape(self) -> Shape:
        return sum(self.levels, ()) + self.inner

    @property
    def size_of(self) -> dict[str, int]:
        """Several axes over antennas count as one."""
        axes = list(zip(self.names, self.shape, strict=True))
        return {name: math.prod(n for own, n in axes if own == name) for name in self.names}

    @property
    def added(self) -> Names:
        """The last names, which no stored axis has: MATLAB drops such axes of size 1."""
        missing = len(self.inner) - len(self.variable.first.shape)
        return self.names[-missing:] if missing > 0 else ()

    def __str__(self) -> str:
        preset = "".join(f" ({name})" for name, names in PRESETS.items() if names == self.names)
        return f"layout [{', '.join(self.names)}] = {sizes(self.shape)}{preset}"


def match(variable: Variable, names: Names) -> Layout:
    """A row or column of cells has one axis, unless the names begin as `{user, bs}` does."""
    if "complex" in names and not variable.levels and len(names) == len(variable.shape) + 1:
        variable, names = _with_parts_apart(variable, names)
    as_lists = tuple(_as_list(level) for level in variable.levels)
    as_stored = variable.levels[:1] + as_lists[1:]
    stored_first = len(variable.levels) == 1 and (names[:2] == STANDARD[:2] or UNUSED in names[:2])
    for levels in (as_stored, as_lists) if stored_first else (as_lists, as_stored):
        inner = _fitted(variable.first, len(names) - len(sum(levels, ())), bool(levels))
        if inner is None:
            continue
        layout = Layout(variable, names, levels, inner)
        parts = layout.size_of.get("complex")
        parts_fit = parts is None or (parts == 2 and variable.first.kind != "c")
        # With neither BSs nor antennas stored, the network would be one invented antenna.
        is_stored = {"bs", "antenna"} & set(names[: len(names) - len(layout.added)])
        if parts_fit and is_stored and layout.size_of.get(UNUSED, 1) == 1:
            return layout
    rules = {UNUSED: "one of size 1", "complex": "two real parts"}
    broken = "".join(f", with {x} only for {rule}" for x, rule in rules.items() if x in names)
    raise InputError(f"{variable} does not fit the {len(names)} axes {','.join(names)}{broken}")


def _with_parts_apart(variable: Variable, names: Names) -> tuple[Variable, Names]:
    """`complex` shares a stored axis with the next name, or if it is last, with the one before."""
    array, axis = variable.first, min(names.index("complex"), len(names) - 2)
    if array.kind == "c":  # The format has joined the parts already.
        return variable, tuple(name for name in names if name != "complex")
    half, odd = divmod(array.shape[axis], 2)
    pair = (2, half) if names[axis] == "complex" else (half, 2)
    shape = (*array.shape[:axis], *pair, *array.shape[axis + 1 :])
    apart = Array(shape, array.kind, lambda index: array.whole().reshape(shape)[index])
    return variable if odd else variable._replace(first=apart), names


def _as_list(shape: Shape) -> Shape:
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape


def _fitted(array: Array, count: int, in_cell: bool) -> Shape | None:
    """The array's shape with `count` axes, if only MATLAB's axes of size 1 are in the way."""
    if len(shape := array.shape) == count:
        return shape
    if count < 0 or not (array.matlab or in_cell):
        return None
    if count == 1 and math.prod(shape) == max(shape, default=1):
        return (math.prod(shape),)
    if not array.matlab or math.prod(shape[count:]) != 1:
        return None
    return (shape + (1,) * count)[:count]


def gather(
    layout: Layout, request: Request, chosen: Chosen, account: Account
) -> tuple[Values, Shape]:
    """`[draw, user, bs, antenna]` in the stored type, zero-padded, and each BS's antennas."""
    size_of, first = layout.size_of, layout.variable.first
    if max(size_of.get(name, 1) for name in STANDARD) > MAX_AXIS:
        raise InputError(f"the {layout} passes the limit of {MAX_AXIS:,} an axis: check --axes")
    names, draws = layout.names, chosen.ranges()
    spans = {name: slice(one, one + 1) for name, one in chosen.items() if isinstance(one, int)}
    spans |= {name: slice(span.start, span[-1] + 1, span.step) for name, span in draws.items()}
    index = tuple(map(spans.get, names, (slice(0, size) for size in layout.shape)))
    remedy = "take fewer draws" if chosen.num_draws() > 1 else "save a part of it"
    check_size(lengths(index), f"the network in {layout.variable}", remedy)
    if layout.levels:
        values, counts = _read_cells(layout, index, account)
    else:
        values, counts = _read(first, layout.inner, index), first.antennas
    if "complex" in names:
        values = joined(*np.split(values.real, 2, names.index("complex")))
    if "path" in names:
        values = values.sum(names.index("path"), dtype=np.complex128, keepdims=True)
    order = [at for n in (*draws, "cell", *STANDARD) for at, name in enumerate(names) if name == n]
    users, bss = size_of.get("cell", 1) * size_of["user"], size_of.get("bs", 1)
    values = np.moveaxis(values, order, range(len(order)))
    values = values.reshape(chosen.num_draws(), users, bss, -1)
    stored = (counts or values.shape[3:] * bss) if "bs" in size_of else ()
    return _by_bs(values, stored, request.antennas)


def _read(array: Array, fitted: Shape, index: Index) -> Values:
    # The two shapes differ only in axes of size 1, so their longer axes pair up in order.
    spans = (span for span, size in zip(index, fitted, strict=True) if size > 1)
    own = tuple(next(spans) if size > 1 else slice(0, 1) for size in array.shape)
    return np.asarray(array.read(own)).reshape(lengths(index))


def _read_cells(layout: Layout, index: Index, account: Account) -> tuple[Values, Shape | None]:
    depth = len(index) - len(layout.inner)
    # The cells may differ in their numbers of antennas and of paths; zeros fill them up.
    free = [name for name in ("antenna", "path") if layout.names.count(name) == 1]
    ragged = {axis: name for axis, name in enumerate(layout.names[depth:]) if name in free}
    cells = list(_visit(layout.variable.node, layout.levels, index))
    shapes = [None if cell is None else _cell_shape(cell, layout, ragged) for cell in cells]
    shape, counts = lengths(index), None
    for axis, name in ragged.items():
        widths = np.reshape([0 if own is None else own[axis] for own in shapes], shape[:depth])
        shape[depth + axis] = int(widths.max()) or layout.inner[axis]
        counts = _antennas_per_bs(widths, layout) if name == "antenna" else counts
    check_size(shape, f"the network in {layout.variable}")
    values = np.zeros(shape, dtype=np.complex128)
    for place, cell, own in zip(np.ndindex(*shape[:depth]), cells, shapes, strict=True):
        if cell is not None and own is not None:
            spans = [slice(0, n) if at in ragged else index[depth + at] for at, n in enumerate(own)]
            block = _read(cell, own, tuple(spans))
            with np.errstate(all="ignore"):
                values[(*place, *map(slice, block.shape))] = block
    if empty := shapes.count(None):
        account.note(f"{counted(empty, 'empty cell')} read as zero")
    return values, counts


def _visit(node: Node, levels: tuple[Shape, ...], index: Index) -> Iterator[Array | None]:
    """The arrays in the chosen cells, in C order; None for an empty one."""
    if is_empty(node):
        yield from itertools.repeat(None, math.prod(lengths(index[: sum(map(len, levels))])))
    elif not levels and isinstance(node, Array):
        yield node
    elif levels and isinstance(node, Cells) and _as_list(node.shape) == _as_list(levels[0]):
        count = len(levels[0])
        chosen = np.arange(math.prod(levels[0])).reshape(levels[0])[index[:count]]
        for flat in chosen.ravel().tolist():
            yield from _visit(node.item(flat), levels[1:], index[count:])
    else:
        what = node.what if isinstance(node, Other) else "nested or sized unlike the first"
        raise InputError(f"the cells must be alike, but one is {what}")


def _cell_shape(cell: Array, layout: Layout, ragged: dict[int, str]) -> Shape:
    shape = _fitted(cell, len(layout.inner), in_cell=True)
    fixed = (axis for axis in range(len(layout.inner)) if axis not in ragged)
    if shape is None or any(shape[at] != layout.inner[at] for at in fixed):
        found = f"{layout.variable} also holds an array of size {sizes(cell.shape)}"
        raise InputError(f"{found}: only the number of antennas may differ, and that of paths")
    return shape


def _antennas_per_bs(widths: Values, layout: Layout) -> Shape | None:
    if ((widths == widths.max()) | (widths == 0)).all():
        return None
    if "bs" in layout.names[: widths.ndim]:
        by_bs = np.moveaxis(widths, layout.names.index("bs"), 0)
        by_bs = by_bs.reshape(len(by_bs), -1)
        counts = by_bs.max(axis=1)
        if ((by_bs == counts[:, None]) | (by_bs == 0)).all():
            return tuple(np.where(counts, counts, counts.max()).tolist())
    raise InputError(f"a BS has different numbers of antennas in the {layout}: check --axes")


def _by_bs(values: Values, stored: Shape, asked: Shape | None) -> tuple[Values, Shape]:
    """`asked` splits the antennas; or if BSs are `stored`, it says which zeros are padding."""
    columns, counts = values.shape[3], asked or stored or (1,)
    counts *= (len(stored) or columns // counts[0]) if len(counts) == 1 else 1
    if stored:
        fits = len(counts) == len(stored) and all(map(int.__le__, counts, stored))
        if not fits or (asked and values[:, :, np.arange(columns) >= np.c_[[*counts]]].any()):
            own = f"{counted(len(stored), 'BS')} with {listed(dict.fromkeys(stored))} antennas"
            raise InputError(f"--antennas (antennas=) does not fit {own}: drop it, or check --axes")
        return values, counts
    if sum(counts) != columns or (not asked and columns > 1):
        cause = f"antennas {listed(asked)} cannot make up" if asked else "BSs may share"
        raise InputError(f"{cause} {counted(columns, 'column')}: {splits(columns)}")
    check_size(shape := (*values.shape[:2], len(counts), max(counts)), "the zero-padded network")
    if min(counts) == max(counts):
        return values.reshape(shape), counts
    padded = np.zeros(shape, dtype=values.dtype)
    padded[:, :, np.arange(max(counts)) < np.c_[[*counts]]] = values[:, :, 0]
    return padded, counts
