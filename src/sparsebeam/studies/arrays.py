"""A study's rows as arrays that are stacked by layout: labels for a learned method."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsebeam.errors import InputError
from sparsebeam.io.results.solutions import write_stored
from sparsebeam.scenarios import Scenario
from sparsebeam.studies.columns import KEPT
from sparsebeam.studies.figures.panels import chosen
from sparsebeam.studies.storage.store import Store, joined

_MOST_MAT_BYTES = 2**31  # of a variable that MATLAB reads from a file of version 5


class Arrays(dict[str, Any]):
    """Arrays by name. `axes` names the axes of each."""

    def __init__(self) -> None:
        self.axes: dict[str, tuple[str, ...]] = {}

    def __missing__(self, name: str) -> Any:
        for key, columns in KEPT.items():
            if any(column.name == name for column in columns):
                raise KeyError(f'there is no {name}: run the study with keep = ["{key}"]')
        raise KeyError(f"there is no {name}: choose from {', '.join(self)}")

    def _add(self, name: str, values: Any, *axes: str) -> None:
        self[name], self.axes[name] = values, axes

    def save(self, path: str | Path) -> None:
        """As .npz or .mat. Its `axis_names` has a line for each array, as "links: layout, ..."."""
        if (suffix := Path(path).suffix.lower()) not in (".npz", ".mat"):
            raise InputError(f"cannot write {path}: end the name with .npz or .mat")
        lines = [f"{name}: {', '.join(axes)}" for name, axes in self.axes.items()]
        arrays = {name: np.asarray(each) for name, each in (self | {"axis_names": lines}).items()}
        for name, values in arrays.items() if suffix == ".mat" else ():
            arrays[name] = values.astype(object) if values.dtype.kind == "U" else values  # as cells
            if values.nbytes >= _MOST_MAT_BYTES:
                raise InputError(f"{name} is over 2 GB, too much for {path}: save it as .npz")
        write_stored(path, dict, lambda: arrays, ())


def stacked(store: Store, method: str | None, where: Mapping[str, Any] | None) -> Arrays:
    cells, values = _cells(store, method, where)
    outer = {"layout": store.study["layouts"]}
    outer |= {"fading": store.draws_per_layout} if store.draws_per_layout > 1 else {}
    outer |= dict(zip(values, cells.shape, strict=True))
    rows = _rows(store, cells.ravel())
    users, bss = (_filled(rows[name], 0) for name in ("num_users", "num_bs"))
    arrays = Arrays()
    for name in rows.column_names:
        if not pa.types.is_list(rows[name].type):
            found = _filled(rows[name], "missing" if name == "status" else None)
        else:
            found = _padded(rows[name], *((users,) if name.startswith("user_") else (users, bss)))
        inner = ("user", "bs")[: found.ndim - 1]
        arrays._add(name, found.reshape(*outer.values(), *found.shape[1:]), *outer, *inner)
    _add_gains(arrays, store, cells // len(store.labels), list(values))
    for key, each in values.items():
        arrays._add(f"{key}_values", np.array(each), key)
    return arrays


def _cells(store: Store, method: str | None, where: Any) -> tuple[Any, dict[str, list[Any]]]:
    """The places of the wanted rows in a draw, with an axis for each key that is left free."""
    if method not in (None, *store.labels):
        raise InputError(f"there is no method {method!r:.60}: choose from {store.labels}")
    table, free = chosen(store.cells().to_pandas(), [*store.swept], where)
    table = table if method is None else table[table["method"] == method]
    free += ["method"] * (table["method"].nunique() > 1)
    values = {key: table[key].unique().tolist() for key in free}
    return table.index.to_numpy().reshape([len(each) for each in values.values()]), values


def _rows(store: Store, cells: Any) -> pa.Table:
    """Those at these cells of every draw; null where the draw is not done yet."""
    left_out = ["reason", "bs_off", *(column.name for column in KEPT["beamformers"])]
    names = [name for name in (*store.columns.kinds, "seed") if name not in left_out]
    tables, is_done = [], np.zeros(store.num_draws, bool)
    for draws, table in store.tables(names):
        wanted = np.arange(len(table)).reshape(len(draws), -1)[:, cells]
        is_done[draws.start : draws.stop] = True
        tables.append(table.take(wanted.ravel()))
    if not tables:
        raise InputError("the study has no rows yet: run it first")
    is_done = is_done.repeat(len(cells))
    return joined(tables).take(pa.array(is_done.cumsum() - 1, mask=~is_done))


def _filled(column: pa.ChunkedArray, fill: Any) -> Any:
    """By default a missing number is NaN, and missing text is empty."""
    if pa.types.is_string(column.type):
        return column.fill_null(fill or "").to_numpy().astype(str)
    return (column if fill is None else column.fill_null(fill)).to_numpy().copy()


def _padded(lists: pa.ChunkedArray, *sizes: Any) -> Any:
    """Each flat list in the shape that `sizes` give its row. What is missing is NaN, or False."""
    flat = pc.list_flatten(lists).to_numpy()
    is_given = lists.is_valid().to_numpy()
    for size in sizes:
        within = np.arange(size.max()) < size[:, None]
        is_given = is_given[..., None] & np.expand_dims(within, tuple(range(1, is_given.ndim)))
    padded = np.full(is_given.shape, False if flat.dtype == bool else math.nan)
    padded[is_given] = flat
    return padded


def _add_gains(arrays: Arrays, store: Store, points: Any, keys: list[str]) -> None:
    """With an axis for only those swept keys that change the networks."""
    study = store.study
    if "channels_sha256" in study["networks"][0]:
        return
    networks = np.array([point["network"] for point in study["points"]])[points]
    changes = [bool(np.ptp(networks, axis=axis).any()) for axis in range(networks.ndim)]
    networks = networks[tuple(slice(None) if each else 0 for each in changes)]
    stacks = [_gains_of(store, study["networks"][index]) for index in np.ravel(networks)]
    gains = [gain for layout in zip(*stacks, strict=True) for gain in layout]
    flat = pa.chunked_array([[gain.ravel() for gain in gains]], pa.list_(pa.float64()))
    padded = _padded(flat, *np.array([gain.shape for gain in gains]).T)
    padded = padded.reshape(study["layouts"], *np.shape(networks), *padded.shape[1:])
    axes = [key for key, each in zip(keys, changes, strict=True) if each]
    arrays._add("mean_gain", padded, "layout", *axes, "user", "bs")


def _gains_of(store: Store, network: dict[str, Any]) -> Any:
    if "gains" in network:
        return store.gains(network)
    scenario, seed = Scenario(**network), store.study["seed"]
    return [scenario.draw(seed, layout).mean_gain for layout in range(store.study["layouts"])]
