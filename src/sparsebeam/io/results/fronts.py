"""A Pareto front as a record and as a file, under the names that a solution's file uses."""

import json
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.files import PathLike
from sparsebeam.io.results import solution_records as records
from sparsebeam.io.results.solutions import read_stored, write_stored
from sparsebeam.solution import Solution

_NUMBERS = ("num_links", "backhaul_cost", "power_mw", "power_dbm")
_ARRAYS = ("links", "bs_power_mw", "sinr_db", "beamformers")
# Release 0.1 stored none of these, and they then have these values.
_TEXTS = {"method": "pareto-front", "reason": "", "stats_json": "{}"}
_BOUNDS = {"objective": math.inf, "lower_bound": 0.0}


def save_front(front: Sequence[Solution], path: PathLike) -> None:
    """Write what `pareto_front` returned, as .mat, .npz, .json or, without beamformers, .csv.

    A file at `path` is replaced only once the new one is complete.
    """
    if not isinstance(front, Sequence) or not all(isinstance(p, Solution) for p in front):
        raise InputError("save_front takes the list that pareto_front returns, and then a path")
    kinds = {p.beamformers is not None and p.beamformers.shape for p in front}
    heads = {tuple(records.head(point).values()) for point in front}
    rules = {point._rule.regulariser.shape for point in front if point._rule}
    if False in kinds or max(len(kinds), len(heads), len(rules)) > 1:
        raise InputError("a point has no design, or is of another network: leave it out")
    failure = None if front else Solution("unknown", "front", reason="the front is empty")
    write_front(front, failure, path)


def load_front(path: PathLike) -> list[Solution]:
    """Read back a .mat, .npz or .json file that `save_front` or `front --out` wrote.

    The file does not hold the problem, so the designs are not checked again.
    """
    return read_stored(path, "front", _restored)


def front_record(points: Sequence[Solution], failure: Solution | None = None) -> dict[str, Any]:
    """Strict JSON values. `failure` holds the status and the reason of an empty front."""
    stored = [records.solution_record(p) | {"proved": p.status == "optimal"} for p in points]
    return _overview(points, failure) | {"points": stored}


def write_front(points: Sequence[Solution], failure: Solution | None, path: PathLike) -> None:
    forms = partial(front_record, points, failure), partial(_arrays, points, failure)
    write_stored(path, *forms, _csv_rows(points))


def _restored(stored: records.Stored) -> list[Solution]:
    records.checked_version(stored, "front", "front --out or save_front")
    if "points" in stored:
        return [records.restored(point) for point in stored["points"]]
    proved = np.ravel(stored["proved"])
    texts = json.loads(stored["points_json"]) if "points_json" in stored else [_TEXTS] * len(proved)
    arrays = {name: stored[name] for name in _ARRAYS[2:]}
    arrays |= {n: np.ravel(stored.get(n, [v] * len(proved))) for n, v in _BOUNDS.items()}
    added = {*records.PER_USER, *records.RULE} & set(stored)
    arrays |= {name: np.reshape(stored[name], (len(proved), -1)) for name in added}
    arrays["status"] = ["optimal" if each else "feasible" for each in proved]
    shared = {**stored, "format": records.FORMAT_NAME}
    return [
        records.restored(shared | text | dict(zip(arrays, values, strict=True)))
        for text, *values in zip(texts, *arrays.values(), strict=True)
    ]


def _overview(points: Sequence[Solution], failure: Solution | None) -> dict[str, Any]:
    header = {"format": "sparsebeam-front"} | _head(points)
    if failure is not None:
        return header | {"status": failure.status, "reason": failure.reason}
    proved = all(point.status == "optimal" for point in points)
    return header | {"status": "optimal" if proved else "feasible", "reason": ""}


def _head(points: Sequence[Solution]) -> dict[str, Any]:
    """All points have the same."""
    return records.head(points[0]) if points else {"format_version": records.FORMAT_VERSION}


def _arrays(points: Sequence[Solution], failure: Solution | None) -> dict[str, Any]:
    """The point is the first axis of every array."""
    arrays, own = _overview(points, failure), [*map(records.solution_arrays, points)]
    arrays |= {name: np.array([x[name] for x in own]) for name in (*_NUMBERS, *_ARRAYS, *_BOUNDS)}
    for name, value in max(own, key=len, default={}).items():
        if name in records.PER_USER + records.RULE:  # A point with no rule has zeros.
            arrays[name] = np.array([each.get(name, np.zeros_like(value)) for each in own])
    arrays["points_json"] = json.dumps([{name: each[name] for name in _TEXTS} for each in own])
    return arrays | {"proved": np.array([point.status == "optimal" for point in points], bool)}


def _csv_rows(points: Sequence[Solution]) -> Iterable[list[Any]]:
    head = _head(points)
    yield [*_NUMBERS, "proved", "sum_rate", "least_rate", *head]
    for point in points:
        numbers, rates = [getattr(point, name) for name in _NUMBERS], np.asarray(point.rates)
        totals = float(rates.sum()), float(rates.min())
        yield [*numbers, int(point.status == "optimal"), *totals, *head.values()]
