"""A Pareto front as a record and as a file, under the names that a solution's file uses."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.io.atomic import atomic_path
from sparsebeam.io.solution_records import solution_record, version_fields
from sparsebeam.io.solutions import check_output_path
from sparsebeam.solution import Solution

_NUMBERS = ("num_links", "backhaul_cost", "power_mw", "power_dbm")
_ARRAYS = ("links", "bs_power_mw", "sinr_db", "beamformers")


def front_record(points: Sequence[Solution], failure: Solution | None = None) -> dict[str, Any]:
    """Strict JSON values. `failure` holds the status and the reason of an empty front."""
    records = [solution_record(point) | {"proved": point.status == "optimal"} for point in points]
    return _overview(points, failure) | {"points": records}


def save_front(points: Sequence[Solution], failure: Solution | None, path: Path) -> None:
    check_output_path(path)
    suffix = path.suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".json":
            text = json.dumps(front_record(points, failure), allow_nan=False)
            temporary.write_text(text + "\n", encoding="ascii")
        elif suffix == ".csv":
            _write_csv(points, temporary)
        else:
            _write_arrays(_overview(points, failure) | _stacked(points), temporary, suffix)


def _overview(points: Sequence[Solution], failure: Solution | None) -> dict[str, Any]:
    header = {"format": "sparsebeam-front"} | _version_fields(points)
    if failure is not None:
        return header | {"status": failure.status, "reason": failure.reason}
    proved = all(point.status == "optimal" for point in points)
    return header | {"status": "optimal" if proved else "feasible", "reason": ""}


def _version_fields(points: Sequence[Solution]) -> dict[str, Any]:
    return version_fields(points[0]) if points else {"format_version": 1}


def _stacked(points: Sequence[Solution]) -> dict[str, Any]:
    """The point is the first axis of every array."""
    arrays = {name: np.array([getattr(p, name) for p in points]) for name in _NUMBERS + _ARRAYS}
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
