"""Solutions as records and files."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path, check_writable
from sparsebeam.io.files import PathLike
from sparsebeam.io.text import read_text
from sparsebeam.solution import Solution

_NAMES = (
    "status method reason objective lower_bound gap num_links backhaul_cost power_mw power_dbm "
    "rejected_users links bs_power_mw sinr_db beamformers stats"
)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"re": _plain(value.real), "im": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def solution_record(solution: Solution) -> dict[str, Any]:
    """Strict JSON values under `Solution`'s names; `beamformers` is `{"re": ..., "im": ...}`."""
    values = {name: _plain(getattr(solution, name)) for name in _NAMES.split()}
    return {"format": "sparsebeam-solution", "format_version": 1, **values}


def check_output_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".mat", ".npz", ".json", ".csv"):
        raise InputError(f"cannot write {path}: end the name with .mat, .npz, .json or .csv")
    check_writable(path)


def save_solution(solution: Solution, path: PathLike) -> None:
    check_output_path(path)
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"cannot write {path}: end the name with .json")
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(solution_record(solution), allow_nan=False))


def load_solution(path: PathLike) -> Solution:
    record = json.loads(read_text(path))
    beams = record["beamformers"]
    if beams is None:
        return Solution(record["status"], record["method"], reason=record["reason"])
    beams = np.array(beams["re"]) + 1j * np.array(beams["im"])
    rest = [record[name] for name in ("objective", "lower_bound", "reason", "stats")]
    return Solution(record["status"], record["method"], beams, np.array(record["sinr_db"]), *rest)
