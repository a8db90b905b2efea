"""The real lists and tables that go with the channels: targets, limits and masks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.limits import check_size
from sparsebeam.io.positions import POSITION_NAMES
from sparsebeam.io.tree import Node
from sparsebeam.io.variables import Variable, choose
from sparsebeam.io.wording import Account, option


class NumberTable(NamedTuple):
    """`stated` says that the file names its axes; the values are then `[user, bs]`."""

    values: NDArray[Any]
    account: Account
    stated: bool = False


def number_table(root: Node, account: Account, var: str | None) -> NumberTable:
    variable = choose(root, var, _likely_tables, account)
    array = variable.first
    if variable.levels or array.kind == "c" or any(size > 1 for size in array.shape[2:]):
        raise InputError(
            f"{variable} is not a table of real numbers: give [user, bs], "
            f"or choose another variable, as with {option('var', 'allowed')}"
        )
    check_size(array.shape, str(variable))
    dtype = np.bool_ if array.kind == "b" else np.float64
    with np.errstate(all="ignore"):
        values: NDArray[Any] = np.array(
            array.whole().reshape(array.shape[:2]), dtype=dtype, ndmin=1
        )
    rows = array.axes[0] if array.axes else array.rows
    if rows == "bs" and min(values.shape) > 1:
        account.note("the file has a row per BS, so it is transposed")
    return NumberTable(values.T if rows == "bs" else values, account, rows in ("user", "bs"))


def _likely_tables(found: list[Variable]) -> list[Variable]:
    real = [one for one in found if one.first.kind != "c" and not one.levels and one.long_axes <= 2]
    return [variable for variable in real if variable.name not in POSITION_NAMES]
