"""A solution as named values, and back. Every solution file holds these names."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.results import transmission
from sparsebeam.io.tree import joined
from sparsebeam.io.wording import damaged, shown
from sparsebeam.problem.limits import OverDraws
from sparsebeam.solution import Solution, Status
from sparsebeam.solution.answers import OWN_FIELDS

FORMAT_NAME = "sparsebeam-solution"
FORMAT_VERSION = 4

TEXTS = ("status", "method", "reason")
NUMBERS = ("objective", "lower_bound", "gap", "num_links", "backhaul_cost", "power_mw", "power_dbm")
ARRAYS = ("rejected_users", "links", "active_bs", "bs_power_mw", "sinr_db", "beamformers")
# What is read. The rest follows from these, and is stored for other programs.
READ = (
    *("format", "format_version", "over_draws", "stats_json", *TEXTS, *NUMBERS[:2], *ARRAYS[-2:]),
    *(*OWN_FIELDS, *transmission.HEAD, *transmission.PER_USER, *transmission.RULE),
)
_CHOICES = {
    name: get_args(kind) for name, kind in OWN_FIELDS.items() if get_origin(kind) is Literal
}
_NOT_FINITE = "stats_not_finite"


def head(solution: Solution) -> dict[str, Any]:
    """The single values that say what kind of design it is, and those of its question."""
    found: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if solution.beamformers is not None and solution.over_draws is not None:
        found |= {"over_draws": solution.over_draws, "num_draws": len(solution.beamformers)}
    found |= {name: each for name in OWN_FIELDS if (each := getattr(solution, name)) is not None}
    return found | transmission.head(solution)


def _values(solution: Solution) -> dict[str, Any]:
    named = {name: getattr(solution, name) for name in (*TEXTS, *NUMBERS, *ARRAYS)}
    return {"format": FORMAT_NAME} | head(solution) | named | transmission.arrays(solution)


def solution_record(solution: Solution) -> dict[str, Any]:
    """Strict JSON values under `Solution`'s names; `beamformers` is `{"re": ..., "im": ...}`.

    What is not finite becomes null. In `stats` that would lose its value, so where there is
    such a number, "stats_not_finite" lists its path and then "inf", "-inf" or "nan".
    """
    record: dict[str, Any] = _plain(_values(solution) | {"stats": solution.stats}, strict=True)
    if lost := list(_not_finite(_plain(solution.stats, strict=False), [])):
        record[_NOT_FINITE] = lost
    return record


def solution_arrays(solution: Solution) -> dict[str, Any]:
    """The same for .npz and .mat. Without a design, its arrays are empty."""
    arrays = {name: np.empty(0) if v is None else v for name, v in _values(solution).items()}
    arrays["rejected_users"] = np.array(solution.rejected_users, dtype=np.int64)
    return arrays | {"stats_json": json.dumps(_plain(solution.stats, strict=False))}


def _plain(value: Any, strict: bool) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "c":
            return {"re": _plain(value.real, strict), "im": _plain(value.imag, strict)}
        ready = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if ready else _plain(value.tolist(), strict)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, strict) for item in value]
    if isinstance(value, float):
        return None if strict and not math.isfinite(value) else value
    # A design is worth more than a statistic of a strange type.
    return value if value is None or isinstance(value, str | int) else str(value)


def _not_finite(value: Any, path: list[Any]) -> Iterator[list[Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _not_finite(item, [*path, key])
    elif isinstance(value, float) and not math.isfinite(value):
        yield [*path, repr(value)]


def checked_version(stored: Mapping[str, Any], noun: str, writers: str) -> float:
    name, version = stored.get("format"), stored.get("format_version")
    if not isinstance(name, str) or name != f"sparsebeam-{noun}":
        raise InputError(f"it is not a sparsebeam {noun}: give a file from {writers}")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    if (
        isinstance(version, bool)
        or not isinstance(version, int | float)
        or version < 1
        or version % 1
    ):
        raise damaged("its format_version is not a whole number")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {shown(int(version))}, and this sparsebeam reads up to "
            f"{FORMAT_VERSION}: upgrade sparsebeam"
        )
    return version


@contextmanager
def entry_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RuntimeError,
    ) as error:
        raise damaged(f"an entry is missing or of the wrong kind: {shown(error)}") from error


def from_record(record: Any) -> Solution:
    """The inverse of `solution_record`."""
    with entry_errors():
        values = _texts(record) | {"stats": record["stats"]}
        for *path, last, text in record.get(_NOT_FINITE, ()):
            holder = values["stats"]
            for key in path:
                holder = holder[key]
            holder[last] = float(text)
        for name in _numbers_in(record):
            values[name] = math.inf if record[name] is None else _reals(record[name]).item()
        if (parts := record["beamformers"]) is not None:
            real, imag = _reals(parts["re"]), _reals(parts["im"])
            if real.shape != imag.shape:
                raise damaged("the real and imaginary parts differ in size")
            values["beamformers"] = joined(real, imag)
        if (sinr_db := record["sinr_db"]) is not None:
            values["sinr_db"] = _reals([-math.inf if one is None else one for one in sinr_db])
    return _solution(record, **values)


def from_arrays(arrays: Mapping[str, Any]) -> Solution:
    """The inverse of `solution_arrays`, also after MATLAB has changed the number of axes."""
    with entry_errors(), np.errstate(all="ignore"):
        values = _texts(arrays) | {"stats": json.loads(arrays["stats_json"])}
        values |= {name: _reals(arrays[name]).item() for name in _numbers_in(arrays)}
        if (beams := arrays["beamformers"]).size:
            shape = beams.shape + (1,) * (3 + ("over_draws" in values) - beams.ndim)
            values["beamformers"] = np.array(beams.reshape(shape), np.complex128, order="C")
        if arrays["sinr_db"].size:
            values["sinr_db"] = _reals(arrays["sinr_db"]).ravel()
    return _solution(arrays, **values)


def _texts(stored: Mapping[str, Any]) -> dict[str, Any]:
    version = checked_version(stored, "solution", "--out or save_solution")
    has_draws = version > 1 and "over_draws" in stored
    has_draws |= version == 2 and "margin_db" not in stored
    chosen = [name for name in _CHOICES if name in stored]
    return {name: stored[name] for name in (*TEXTS, *chosen, *["over_draws"] * has_draws)}


def _numbers_in(stored: Mapping[str, Any]) -> list[str]:
    own = [name for name in OWN_FIELDS if name in stored and name not in _CHOICES]
    return ["objective", "lower_bound", *own]


def _reals(value: Any) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError("real numbers are expected")
    return array.astype(np.float64)


def _solution(stored: Mapping[str, Any], **values: Any) -> Solution:
    beams, sinr_db = values.get("beamformers"), values.get("sinr_db")
    if not all(isinstance(values[name], str) for name in TEXTS):
        raise damaged("status, method and reason must be text")
    if values["status"] not in get_args(Status):
        raise damaged(f"the status {shown(values['status'])!r} is unknown")
    if not isinstance(values["stats"], dict):
        raise damaged("stats must be a table of names and values")
    for name in _numbers_in(values):
        may_be_infinite = name == "objective" or "bound" in name
        if math.isnan(values[name]) or (math.isinf(values[name]) and not may_be_infinite):
            raise damaged(f"its {name} is {values[name]}")
    for name in _CHOICES.keys() & values:
        if not isinstance(values[name], str) or values[name] not in _CHOICES[name]:
            raise damaged(f"its {name} is unknown")
    if beams is None and (sinr_db is not None or values["status"] in ("optimal", "feasible")):
        raise damaged("the beamformers are missing")
    axes = ["user", "bs", "antenna"]
    if "over_draws" in values:
        axes.insert(0, "draw")
        if not isinstance(mode := values["over_draws"], str) or mode not in get_args(OverDraws):
            raise damaged('over_draws is neither "each" nor "average"')
    if beams is not None and not (
        beams.ndim == len(axes) and beams.size and np.isfinite(beams).all()
    ):
        raise damaged(f"the beamformers are not finite numbers as [{', '.join(axes)}]")
    if beams is not None and (sinr_db is None or sinr_db.shape != beams.shape[-3:-2]):
        raise damaged("sinr_db does not have one value per user")
    if np.asarray(stored["format_version"]).item() > 2:
        with entry_errors():
            values |= transmission.keywords(stored, values)
    return Solution(**values)
