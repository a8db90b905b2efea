"""Solution files: .mat, .npz, .json and .csv."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path, check_writable
from sparsebeam.io.files import PathLike, readable_file
from sparsebeam.io.formats.detection import Format, detect
from sparsebeam.io.formats.text import read_text
from sparsebeam.io.limits import check_size
from sparsebeam.io.results import solution_records as records
from sparsebeam.io.results.solution_records import solution_record
from sparsebeam.io.sources import examine, named_errors
from sparsebeam.io.tree import Array, Node, Other, Struct
from sparsebeam.io.wording import Account, library_errors
from sparsebeam.solution import Solution

_Stored = TypeVar("_Stored")
# Stored as doubles in .mat, since MATLAB rounds any arithmetic in which an integer type takes part.
_COUNTS = {"format_version", "num_draws", "num_links", "backhaul_cost", "rejected_users"}
_COUNTS |= {"rule_antennas"}


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write `solution` in the format that the suffix names: .mat, .npz, .json or .csv.

    A file at `path` is replaced only once the new one is complete. Users and BSs count from 0.
    """
    if not isinstance(solution, Solution):
        raise InputError(
            f"save_solution takes one Solution and then a path, not a {type(solution).__name__}"
        )
    write_stored(path, solution, solution_record, records.solution_arrays, _csv_rows)


def load_solution(path: PathLike) -> Solution:
    """Read back a .mat, .npz or .json file that `save_solution` or `--out` wrote.

    The file does not hold the problem, so the design is not checked again.
    """
    return read_stored(path, "solution", records.from_record, records.READ, records.from_arrays)


def read_stored(
    path: PathLike,
    noun: str,
    from_json: Callable[[Any], _Stored],
    names: Iterable[str],
    from_arrays: Callable[[Mapping[str, Any]], _Stored],
) -> _Stored:
    """A solution or a front, in whichever format the file's content has."""
    file = readable_file(path)
    with named_errors(path, file):
        format_ = detect(file)
        if format_ is Format.JSON:
            text = read_text(file)
            with library_errors():
                record = json.loads(text)
            return from_json(record if isinstance(record, dict) else {})
        if format_ not in (Format.NPZ, Format.MAT):
            raise InputError(f"a {noun} is read from .mat, .npz or .json, not {format_.value}")
        return from_arrays(examine(file, partial(_variables, names)))


def write_stored(
    path: PathLike,
    result: _Stored,
    as_json: Callable[[_Stored], dict[str, Any]],
    as_arrays: Callable[[_Stored], dict[str, Any]],
    as_rows: Callable[[_Stored], Iterable[list[Any]]],
) -> None:
    """A solution or a front, in the format that the suffix names."""
    suffix = _suffix(path)
    with atomic_path(path) as file:
        if suffix == ".json":
            file.write_text(json.dumps(as_json(result), allow_nan=False) + "\n", encoding="ascii")
        elif suffix == ".csv":
            with file.open("w", encoding="utf-8", errors="replace", newline="") as text:
                csv.writer(text).writerows(as_rows(result))
        else:
            with file.open("wb") as stream:
                arrays = as_arrays(result)
                if suffix == ".npz":
                    np.savez_compressed(stream, **arrays)
                else:
                    import scipy.io

                    arrays |= {n: np.asarray(arrays[n], float) for n in _COUNTS & set(arrays)}
                    scipy.io.savemat(stream, arrays, do_compression=True, oned_as="column")


def check_output_path(path: PathLike) -> None:
    """Raise now the `InputError` that `save_solution` would raise after solving."""
    _suffix(path)
    check_writable(path)


def _suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".mat", ".npz", ".json", ".csv"):
        raise InputError(f"cannot write {path}: end the name with .mat, .npz, .json or .csv")
    return suffix


def _variables(names: Iterable[str], root: Node, _: Account) -> dict[str, Any]:
    assert isinstance(root, Struct)
    values: dict[str, Any] = {}
    for name in set(names) & set(root.fields):
        node = root.fields[name]()
        if isinstance(node, Array):
            check_size([max(size, 1) for size in node.shape], name)
            values[name] = np.empty(0) if 0 in node.shape else node.whole()
        elif isinstance(node, Other) and node.text:
            values[name] = node.text()
    return values


def _csv_rows(solution: Solution) -> Iterable[list[Any]]:
    """A row per draw, user, BS and antenna. Without a design there is one, with the totals."""
    totals = {
        "status": solution.status,
        "method": _inert(solution.method),
        "num_links": solution.num_links,
        "power_mw": solution.power_mw,
        "objective": float(solution.objective),
        "lower_bound": float(solution.lower_bound),
        "gap": solution.gap,
        **records.head(solution),
        "reason": _inert(solution.reason),
    }
    columns = ["user", "bs", "antenna", "re", "im", "link", "sinr_db", "rate", "user_power_mw"]
    beams, links, sinr_db = solution.beamformers, solution.links, solution.sinr_db
    if "num_draws" in totals:
        columns.insert(0, "draw")
    yield [*columns, *totals]
    if beams is None or links is None or sinr_db is None:
        yield [""] * len(columns) + list(totals.values())
        return
    by_user = sinr_db, solution.rates, solution.user_power_mw
    by_row = np.stack([np.broadcast_to(np.asarray(each), beams.shape[:-2]) for each in by_user], -1)
    for place, weight in np.ndenumerate(beams):
        user, bs, _ = place[-3:]
        values = float(weight.real), float(weight.imag), int(links[user, bs])
        yield [*place, *values, *by_row[place[:-2]].tolist(), *totals.values()]


def _inert(text: str) -> str:
    """One line that a spreadsheet does not take for a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
