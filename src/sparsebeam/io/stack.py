"""Many draws of one network, read a block at a time."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.axes import STANDARD, Request
from sparsebeam.io.layout import Layout, gather, select
from sparsebeam.io.limits import MAX_VALUES
from sparsebeam.io.network import checked, find_layout
from sparsebeam.io.sources import examine, is_path
from sparsebeam.io.tree import Node
from sparsebeam.io.wording import Account

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class _Block:
    start: int
    values: NDArray[Any]
    antennas: tuple[int, ...]
    num_draws: int
    notes: tuple[str, ...]


class ChannelStack:
    """`stack[draw]` is complex `[user, bs, antenna]`; a draw that holds NaN fails by itself."""

    def __init__(self, source: Any, request: Request) -> None:
        self._source = Path(source).expanduser().absolute() if is_path(source) else source
        self._request = request
        self._block = examine(source, partial(_read_block, request, 0), channels=True)
        self.shape = (self._block.num_draws, *self._block.values.shape[1:])
        self.antennas, self.notes = self._block.antennas, self._block.notes

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[NDArray[np.complex128]]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, draw: int) -> NDArray[np.complex128]:
        draw, block = range(len(self))[operator.index(draw)], self._block
        if not 0 <= draw - block.start < len(block.values):
            block = examine(self._source, partial(_read_block, self._request, draw), channels=True)
            found = (block.num_draws, *block.values.shape[1:]), block.antennas
            if found != (self.shape, self.antennas):
                raise InputError(
                    f"draw {draw} differs in size from draw 0: give every draw the same users, "
                    "BSs and antennas, and leave the file unchanged while it is in use"
                )
            self._block = block
        return checked(block.values[draw - block.start])


def _read_block(request: Request, draw: int, root: Node, account: Account) -> _Block:
    layout = find_layout(root, request, account, stack=True)
    size_of, axis = layout.size_of, _draw_axis(layout, request)
    num_draws = size_of[axis] if axis else 1
    if draw >= num_draws:
        raise InputError("it has changed: leave the file unchanged while it is in use")
    picks = select(layout, request, axis, account)
    account.note(f"{num_draws} draws along the {axis} axis" if axis else "one draw")
    # A format that cannot be read in part is parsed as seldom as the limit on size allows.
    budget = _BLOCK_VALUES if layout.variable.first.seekable else MAX_VALUES // 4
    count = max(1, budget // math.prod(size_of.get(name, 1) for name in STANDARD))
    draws = slice(draw - draw % count, min(draw - draw % count + count, num_draws))
    values, antennas = gather(layout, request, picks, account, axis, draws)
    return _Block(draws.start, values, antennas, num_draws, tuple(account.notes))


def _draw_axis(layout: Layout, request: Request) -> str | None:
    """The axis named draw, or else the first long one of batch, subcarrier and time step."""
    size_of = layout.size_of
    if "draw" in size_of:
        return "draw"
    free = [name for name in ("batch", "subcarrier", "time_step") if name not in request.picks]
    return next((name for name in free if size_of.get(name, 1) > 1), None)
