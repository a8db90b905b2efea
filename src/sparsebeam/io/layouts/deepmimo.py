"""DeepMIMO 4 has an entry for each pair of BS and user grid; positions tell the two apart."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import PRESETS, Names, Request
from sparsebeam.io.layouts.variables import Variable
from sparsebeam.io.limits import MAX_AXIS, MAX_VALUES
from sparsebeam.io.tree import Array, Cells, Index, Node, Struct, Values
from sparsebeam.io.wording import Account, counted

_PATHS = "path_gains"  # in place of "channel", for a dataset in the time domain


class Pairs(NamedTuple):
    """`entries[bs][grid]`. The positions have a row per BS, and per user, grid after grid."""

    entries: list[list[int]]
    tx_pos: Values
    rx_pos: Values | None


def unpacked(source: Any, request: Request) -> Any:
    """DeepMIMO's datasets, or their arrays of channels, as a dict of lists; the rest as it is."""
    given = source if isinstance(source, list | tuple) else [source]
    if not given or not all(type(one).__module__.startswith("deepmimo.") for one in given):
        return source
    if type(given[0]).__name__ == "DynamicDataset":
        raise InputError("the DeepMIMO dataset has several scenes: give one, as in dataset[0]")
    if not isinstance(given[0], np.ndarray):
        entries = [entry for one in given for entry in vars(one).get("datasets", [one])]
        channels = [entry["channel"] for entry in entries]
    elif (request.names and not request.preset) or any(one.name != "channel" for one in given):
        return source
    else:  # An array, and each slice of it, knows its dataset.
        entries, channels = [one.dataset for one in given], list(given)
    if channels[0].ndim != entries[0]["channel"].ndim:
        if given is source or channels[0].ndim < 3 or channels[0].shape[1:-1] == (1,):
            return source
        raise InputError("this slice of DeepMIMO's has lost an axis: keep all, or give axes=")
    content = {name: [entry[name] for entry in entries] for name in ("tx_pos", "rx_pos")}
    has_subcarriers = (entries[0].get("ch_params") or {}).get("freq_domain", True)
    return {"channel" if has_subcarriers else _PATHS: channels} | content


def deepmimo_names(variable: Variable) -> Names:
    timed = len(variable.first.shape) == (5 if variable.levels else 6)
    last = "path" if variable.name == _PATHS else "subcarrier"
    return (*PRESETS["deepmimo"][:-1], last, *["time_step"] * timed)


def pairs_in(root: Node, is_deepmimo: bool = False) -> Pairs | None:
    """None unless `tx_pos` has x, y, z for each entry. Other tools' files have a row per BS too."""
    fields = root.fields if isinstance(root, Struct) else {}
    rx = _per_entry(fields.get("rx_pos"), False)
    tx = _per_entry(fields.get("tx_pos"), bool(rx) or (is_deepmimo and "rx_pos" not in fields))
    if not tx or any(len(one) != 1 for one in tx):
        return None
    # Sectors share a site, so the users' positions are the better sign of a grid.
    if by_users := len(rx) == len(tx):
        grids: list[Any] = [one.tobytes() for one in rx]
    else:
        visits = defaultdict[bytes, Any](itertools.count)
        grids = [next(visits[one.tobytes()]) for one in tx]
    members: dict[Any, list[int]] = {}
    for entry, grid in enumerate(grids):
        members.setdefault(grid, []).append(entry)
    sites = [np.concatenate([tx[entry] for entry in own]) for own in members.values()]
    if not all(np.array_equal(own, sites[0]) for own in sites):
        if by_users:
            raise InputError("the positions do not pair every BS with every user grid: load all")
        return Pairs([[entry] for entry in range(len(tx))], np.concatenate(tx), None)
    rx_pos = np.concatenate([rx[own[0]] for own in members.values()]) if by_users else None
    return Pairs([list(own) for own in zip(*members.values(), strict=True)], sites[0], rx_pos)


def with_grids_joined(variable: Variable, pairs: Pairs | None, account: Account) -> Variable:
    """The variable with one entry per BS, whose users come grid after grid."""
    count = math.prod(variable.levels[0]) if variable.levels else variable.shape[0]
    if pairs is None or count != sum(map(len, pairs.entries)):
        # The structs of version 3 and of MATLAB are one per BS.
        if count > 1 and not variable.first.matlab and not variable.name.endswith("user.channel"):
            remedy = "for DeepMIMO 4's user grids, give the dataset itself, or tx_pos and rx_pos"
            account.doubt(f"each of the {count} entries is taken as a BS: {remedy}")
        return variable
    if count == len(pairs.entries):
        return variable
    bss, grids = counted(len(pairs.entries), "BS"), len(pairs.entries[0])
    line = f"the {count} entries are {bss} with {grids} user grids, with users grid after grid"
    if pairs.rx_pos is None:
        account.doubt(f"{line}, as tx_pos repeats; for sectors of one site, add rx_pos")
    else:
        account.note(line)
    per_bs = [_stacked([_entry(variable.node, at) for at in own]) for own in pairs.entries]
    node = Cells((len(per_bs),), per_bs.__getitem__)
    return variable._replace(node=node, levels=(node.shape,), first=per_bs[0])


def _entry(node: Node, at: int) -> Node:
    """One item of a list, or of that list stacked."""
    if isinstance(node, Array):
        read = node.read
        return node._replace(shape=node.shape[1:], read=lambda i: read((slice(at, at + 1), *i))[0])
    return node.item(at) if isinstance(node, Cells) else node


def _per_entry(field: Callable[[], Node] | None, or_rows: bool) -> list[Values]:
    """The `[node, 3]` positions in a list, in that list stacked, or in a matrix's rows."""
    node = field() if field else None
    if not isinstance(node, Array | Cells) or math.prod(node.shape) > MAX_VALUES:
        return []
    if isinstance(node, Array) and len(node.shape) not in (3, 3 - or_rows):
        return []
    found, count = [], node.shape[0] if isinstance(node, Array) else math.prod(node.shape)
    for at in range(min(count, MAX_AXIS)):
        one = _entry(node, at)
        if not isinstance(one, Array) or one.shape[-1:] != (3,) or one.kind not in "iuf":
            return []
        found.append(one.whole().reshape(-1, 3))
    return found


def _stacked(nodes: list[Node]) -> Array:
    parts = [node for node in nodes if isinstance(node, Array) and node.shape]
    if len(parts) < len(nodes) or len({part.shape[1:] for part in parts}) > 1:
        raise InputError("the user grids of a BS differ in shape: give all the same parameters")

    def read(index: Index) -> Values:
        blocks = [part.read((slice(0, part.shape[0]), *index[1:])) for part in parts]
        return np.concatenate(blocks)[index[0]]

    users = sum(part.shape[0] for part in parts)
    return parts[0]._replace(shape=(users, *parts[0].shape[1:]), read=read)
