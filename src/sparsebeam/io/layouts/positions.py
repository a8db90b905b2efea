"""Where the BSs and the users stand."""

from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import Request
from sparsebeam.io.layouts.deepmimo import pairs_in
from sparsebeam.io.layouts.variables import BS_POSITIONS, USER_POSITIONS
from sparsebeam.io.tree import Array, Node, Struct, Values, from_memory
from sparsebeam.io.wording import Account, sizes

Positions = tuple[Values, Values]


def positions_in(_: Request, root: Node, __: Account) -> Positions:
    fields = dict(root.fields) if isinstance(root, Struct) else {}
    if pairs := pairs_in(root):
        fields["tx_pos"] = lambda: from_memory(pairs.tx_pos)
        if pairs.rx_pos is not None:
            fields["rx_pos"] = lambda: from_memory(pairs.rx_pos)
    return _xy(fields, BS_POSITIONS), _xy(fields, USER_POSITIONS)


def _xy(fields: dict[str, Any], names: tuple[str, ...]) -> Values:
    if not (name := next((name for name in names if name in fields), None)):
        raise InputError(f"there is no {names[0]}: save bs_pos and ue_pos, with rows of x, y in m")
    if not isinstance(node := fields[name](), Array) or node.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers: give a row of x, y per node")
    shape = (1, *node.shape) if len(node.shape) == 1 else node.shape
    if len(shape) != 2 or not {2, 3} & set(shape) or 0 in shape:
        raise InputError(f"{name} is {sizes(node.shape)}: give a row of x, y or x, y, z per node")
    table = node.whole().reshape(shape)
    if shape[1] not in (2, 3) or (name.endswith("_position") and shape[0] == 3):
        table = table.T
    if not np.isfinite(table[:, :2]).all():
        raise InputError(f"{name} holds NaN or infinity: give finite positions in metres")
    return np.array(table[:, :2], dtype=np.float64)
