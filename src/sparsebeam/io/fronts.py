"""A Pareto front as a record and as a file, under the names that a solution's file uses."""

import csv
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io import solution_records as records
from sparsebeam.io.atomic import atomic_path
from sparsebeam.io.files import PathLike
from sparsebeam.io.solution_records import solution_record, version_fields
from sparsebeam.io.solutions import check_output_path, read_stored, variables
from sparsebeam.io.tree import Node
from sparsebeam.io.wording import Account, damaged, shown
from sparsebeam.solution import Solution

_FORMAT_NAME = "sparsebeam-front"
_NUMBERS = ("num_links", "backhaul_cost", "power_mw", "power_dbm")
_ARRAYS = ("links", "bs_power_mw", "sinr_db", "beamformers")
_BOUNDS = {"objective": math.inf, "lower_bound": 0.0}  # with their values where a file has none
_READ = ("format", "format_version", "over_draws", "proved", "points_json", *_ARRAYS[2:], *_BOUNDS)


def save_front(front: Sequence[Solution], path: PathLike) -> None:
    """Write what `pareto_front` returned, as .mat, .npz, .json or, without beamformers, .csv.

    A file at `path` is replaced only once the new one is complete.
    """
    if not isinstance(front, Sequence) or not all(isinstance(p, Solution) for p in front):
        raise InputError("save_front takes the list that pareto_front returns, and then a path")
    kinds = {p.beamformers is not None and (p.beamformers.shape, p.over_draws) for p in front}
    if False in kinds or len(kinds) > 1:
        raise InputError("a point has no design, or is of another network: leave it out")
    failure = None if front else Solution("unknown", "front", reason="the front is empty")
    write_front(front, failure, path)


def load_front(path: PathLike) -> list[Solution]:
    """Read back a .mat, .npz or .json file that `save_front` or `front --out` wrote.

    The file does not hold the problem, so the designs are not checked again.
    """
    return read_stored(path, "front", _from_record, _from_variables)


def front_record(points: Sequence[Solution], failure: Solution | None = None) -> dict[str, Any]:
    """Strict JSON values. `failure` holds the status and the reason of an empty front."""
    stored = [solution_record(point) | {"proved": point.status == "optimal"} for point in points]
    return _overview(points, failure) | {"points": stored}


def write_front(points: Sequence[Solution], failure: Solution | None, path: PathLike) -> None:
    check_output_path(path)
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".json":
            text = json.dumps(front_record(points, failure), allow_nan=False)
            temporary.write_text(text + "\n", encoding="ascii")
        elif suffix == ".csv":
            _write_csv(points, temporary)
        else:
            _write_arrays(_overview(points, failure) | _stacked(points), temporary, suffix)


def _check_format(name: Any, version: Any) -> None:
    if not isinstance(name, str) or name != _FORMAT_NAME:
        raise InputError("it is not a sparsebeam front: give a file from front --out or save_front")
    records.check_format(records.FORMAT_NAME, version)


def _from_record(record: Any) -> list[Solution]:
    record = record if isinstance(record, dict) else {}
    _check_format(record.get("format"), record.get("format_version"))
    if not isinstance(record.get("points"), list):
        raise damaged("its points are missing")
    return [records.from_record(point) for point in record["points"]]


def _from_variables(root: Node, _: Account) -> list[Solution]:
    stored = variables(root, _READ)
    version = np.ravel(stored.get("format_version", []))
    _check_format(stored.get("format"), version.item() if version.size == 1 else None)
    shared = stored | {"format": records.FORMAT_NAME}
    try:
        proved = np.ravel(stored["proved"])
        # Release 0.1 stored neither these texts nor the objective.
        texts = [{"method": "pareto-front", "reason": "", "stats_json": "{}"}] * len(proved)
        texts = json.loads(stored["points_json"]) if "points_json" in stored else texts
        arrays = {name: stored[name] for name in _ARRAYS[2:]}
        arrays |= {n: np.ravel(stored.get(n, [v] * len(proved))) for n, v in _BOUNDS.items()}
        arrays["status"] = ["optimal" if each else "feasible" for each in proved]
        points = [
            shared | text | dict(zip(arrays, values, strict=True))
            for text, *values in zip(texts, *arrays.values(), strict=True)
        ]
    except (LookupError, TypeError, ValueError, RecursionError) as error:
        raise damaged(f"an entry is missing or of the wrong kind: {shown(error)}") from error
    return [records.from_arrays(point) for point in points]


def _overview(points: Sequence[Solution], failure: Solution | None) -> dict[str, Any]:
    header = {"format": _FORMAT_NAME} | _version_fields(points)
    if failure is not None:
        return header | {"status": failure.status, "reason": failure.reason}
    proved = all(point.status == "optimal" for point in points)
    return header | {"status": "optimal" if proved else "feasible", "reason": ""}


def _version_fields(points: Sequence[Solution]) -> dict[str, Any]:
    return version_fields(points[0]) if points else {"format_version": 1}


def _stacked(points: Sequence[Solution]) -> dict[str, Any]:
    """The point is the first axis of every array."""
    names = (*_NUMBERS, *_ARRAYS, *_BOUNDS)
    arrays: dict[str, Any] = {name: np.array([getattr(p, name) for p in points]) for name in names}
    texts = map(records.solution_arrays, points)
    arrays["points_json"] = json.dumps(
        [{name: each[name] for name in ("method", "reason", "stats_json")} for each in texts]
    )
    return arrays | {"proved": np.array([point.status == "optimal" for point in points], bool)}


def _write_arrays(arrays: dict[str, Any], file: Path, suffix: str) -> None:
    with file.open("wb") as stream:
        if suffix == ".npz":
            np.savez_compressed(stream, **arrays)
            return
        import scipy.io

        # Integer types would make MATLAB round what is computed from them.
        numbers = {"format_version", "num_draws", *_NUMBERS} & set(arrays)
        reals = {name: np.asarray(arrays[name], float) for name in numbers}
        scipy.io.savemat(stream, arrays | reals, do_compression=True, oned_as="column")


def _write_csv(points: Sequence[Solution], file: Path) -> None:
    with file.open("w", encoding="ascii", newline="") as stream:
        writer = csv.writer(stream)
        version = _version_fields(points)
        writer.writerow([*_NUMBERS, "proved", *version])
        for point in points:
            numbers = [getattr(point, name) for name in _NUMBERS]
            writer.writerow([*numbers, int(point.status == "optimal"), *version.values()])
