"""Solution files: .mat, .npz, .json and .csv."""

import csv
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path, check_writable
from sparsebeam.io.files import PathLike, readable_file
from sparsebeam.io.formats.detection import Format, detect
from sparsebeam.io.limits import check_size
from sparsebeam.io.solution_records import (
    ESSENTIAL,
    from_arrays,
    from_record,
    solution_arrays,
    solution_record,
    version_fields,
)
from sparsebeam.io.sources import examine, named_errors
from sparsebeam.io.text import read_text
from sparsebeam.io.tree import Array, Node, Other, Struct
from sparsebeam.io.wording import Account, damaged, shown
from sparsebeam.solution import Solution

_Stored = TypeVar("_Stored")


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write `solution` in the format that the suffix names: .mat, .npz, .json or .csv.

    A file at `path` is replaced only once the new one is complete. Users and BSs count from 0.
    """
    if not isinstance(solution, Solution):
        raise InputError(
            f"save_solution takes one Solution and then a path, not a {type(solution).__name__}"
        )
    write = _writer(path)
    with atomic_path(path) as temporary:
        write(solution, temporary)


def load_solution(path: PathLike) -> Solution:
    """Read back a .mat, .npz or .json file that `save_solution` or `--out` wrote.

    The file does not hold the problem, so the design is not checked again.
    """
    return read_stored(path, "solution", from_record, _from_variables)


def read_stored(
    path: PathLike,
    noun: str,
    from_json: Callable[[Any], _Stored],
    from_variables: Callable[[Node, Account], _Stored],
) -> _Stored:
    """A solution or a front, in whichever format the file's content has."""
    file = readable_file(path)
    with named_errors(path, file):
        format_ = detect(file)
        if format_ is Format.JSON:
            return from_json(parsed_json(read_text(file)))
        if format_ not in (Format.NPZ, Format.MAT):
            raise InputError(f"a {noun} is read from .mat, .npz or .json, not {format_.value}")
    return examine(path, from_variables)


def check_output_path(path: PathLike) -> None:
    """Raise now the `InputError` that `save_solution` would raise after solving."""
    _writer(path)
    check_writable(path)


def parsed_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(shown(error, 100)) from error


def _from_variables(root: Node, _: Account) -> Solution:
    return from_arrays(variables(root, ESSENTIAL))


def variables(root: Node, names: Iterable[str]) -> dict[str, Any]:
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


def _write_json(solution: Solution, file: Path) -> None:
    text = json.dumps(solution_record(solution), allow_nan=False)
    file.write_text(text + "\n", encoding="ascii")


def _write_npz(solution: Solution, file: Path) -> None:
    with file.open("wb") as stream:
        np.savez_compressed(stream, **solution_arrays(solution))


def _write_mat(solution: Solution, file: Path) -> None:
    import scipy.io

    arrays = solution_arrays(solution)
    # MATLAB rounds any arithmetic in which an integer type takes part.
    counts = {"format_version", "num_draws", "num_links", "backhaul_cost", "rejected_users"}
    for name in counts & set(arrays):
        arrays[name] = np.asarray(arrays[name], dtype=np.float64)
    with file.open("wb") as stream:
        scipy.io.savemat(stream, arrays, do_compression=True, oned_as="column")


def _write_csv(solution: Solution, file: Path) -> None:
    """A row per draw, user, BS and antenna. Without a design there is one, with the totals."""
    totals = {
        "status": solution.status,
        "method": _inert(solution.method),
        "num_links": solution.num_links,
        "power_mw": solution.power_mw,
        "objective": float(solution.objective),
        "lower_bound": float(solution.lower_bound),
        **version_fields(solution),
        "reason": _inert(solution.reason),
    }
    columns = ["user", "bs", "antenna", "re", "im", "link", "sinr_db"]
    beams, links, sinr_db = solution.beamformers, solution.links, solution.sinr_db
    if "num_draws" in totals:
        columns.insert(0, "draw")
    with file.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([*columns, *totals])
        if beams is None or links is None or sinr_db is None:
            writer.writerow([""] * len(columns) + list(totals.values()))
            return
        for place, weight in np.ndenumerate(beams):
            user, bs, _ = place[-3:]
            values = float(weight.real), float(weight.imag), int(links[user, bs])
            writer.writerow([*place, *values, float(sinr_db[user]), *totals.values()])


def _inert(text: str) -> str:
    """One line that a spreadsheet does not take for a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


_WRITERS = {".mat": _write_mat, ".npz": _write_npz, ".json": _write_json, ".csv": _write_csv}


def _writer(path: PathLike) -> Callable[[Solution, Path], None]:
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise InputError(f"cannot write {path}: end the name with .mat, .npz, .json or .csv")
    return _WRITERS[suffix]
