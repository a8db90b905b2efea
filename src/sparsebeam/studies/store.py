"""The results folder: a description of the study, and one Parquet file per batch of draws.

A file's name gives its draws, and it appears whole or not at all, so the folder's listing is the
whole state of a run. Every other name starts with "_" or ".", which Parquet readers skip.
"""

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import locket
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparsebeam._version import __version__
from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path
from sparsebeam.studies.batch import NUMBERS, Batch, method_seed

FORMAT = 2  # the newest that is read
MANIFEST = "_study.json"
_PART = re.compile(r"rows-(\d{12})-(\d{12})\.parquet")
_WHOLE_NUMBERS = ("num_users", "num_bs", "num_links", "backhaul_cost", "solves")
_DESCRIPTION = {
    "seed": int,
    "layouts": int,
    "fadings": int,
    "methods": list,
    "sweep": list,
    "networks": list,
    "points": list,
}


class Store:
    """With `by_layout`, a row is a whole layout, and what is called a draw here is one too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.study = _read_manifest(folder)
        self.by_layout = _by_layout(self.study)
        self.unit = "layouts" if self.by_layout else "draws"
        self.draws_per_layout = 1 if self.by_layout else self.study["fadings"]
        self.num_draws = self.study["layouts"] * self.draws_per_layout
        self.num_points, self.labels = len(self.study["points"]), self.study["methods"]
        self.swept = _sweep_columns(self.study["sweep"])

    def parts(self) -> list[tuple[range, Path]]:
        """The files of rows in order, each with its draws."""
        named = ((_PART.fullmatch(path.name), path) for path in sorted(self.folder.iterdir()))
        parts = [(range(int(name[1]), int(name[2])), path) for name, path in named if name]
        stop = 0
        for draws, path in parts:
            if not stop <= draws.start < draws.stop <= self.num_draws:
                raise InputError(f"{path} repeats draws or is from another study: move it away")
            stop = draws.stop
        return parts

    def missing(self) -> list[range]:
        gaps, stop = [], 0
        for draws, path in self.parts():
            self.read(draws, path, [])
            gaps.append(range(stop, draws.start))
            stop = draws.stop
        return [gap for gap in (*gaps, range(stop, self.num_draws)) if gap]

    def read(self, draws: range, path: Path, columns: list[str] | None) -> pa.Table:
        damaged = InputError(f"{path} is damaged: delete it, and run the study again to refill it")
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                if file.metadata.num_rows != len(draws) * self.num_points * len(self.labels):
                    raise damaged
                return file.read(columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise damaged from error

    def write(self, batch: Batch) -> None:
        shape = len(batch.draws), self.num_points, len(self.labels)
        offset, point, method = np.indices(shape).reshape(3, -1)
        layout, fading = np.divmod(batch.draws.start + offset, self.draws_per_layout)
        columns = {"layout": layout, "fading": fading, "point": point}
        if self.by_layout:
            columns["fading"] = pa.nulls(len(layout), pa.int64())
        columns |= {key: values.take(point) for key, values in self.swept.items()}
        columns["method"] = pa.array(self.labels, pa.string()).take(method)
        columns["status"] = pa.array(batch.statuses, pa.string())
        for name, values in zip(NUMBERS, batch.numbers, strict=True):
            column = pa.array(values, mask=np.isnan(values))
            columns[name] = column.cast(pa.int64()) if name in _WHOLE_NUMBERS else column
        columns["seed"] = method_seed(self.study["seed"], layout, fading)
        columns["reason"] = pa.array(batch.reasons, pa.string())
        table = pa.table(columns, metadata={"sparsebeam": json.dumps(_manifest(self.study))})
        name = f"rows-{batch.draws.start:012d}-{batch.draws.stop:012d}.parquet"
        with atomic_path(self.folder / name) as path:
            pq.write_table(table, path, compression="zstd", write_page_checksum=True)


@contextmanager
def open_for_writing(folder: Path, study: dict[str, Any]) -> Iterator[Store]:
    """Create or resume the folder, and keep other runs out of it. A kill frees the lock."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _check_belongs(folder, study)
            held.enter_context(locket.lock_file(str(folder / ".lock"), timeout=0))
            _check_belongs(folder, study)
            for leftover in folder.glob(".*.partial.parquet"):
                leftover.unlink()
        except locket.LockError as error:
            raise InputError(
                f"another run is writing to {folder}: wait for it, or choose another folder"
            ) from error
        except OSError as error:
            cause = "it is a file" if folder.is_file() else error.strerror
            raise InputError(f"cannot write to {folder} ({cause}): give another folder") from error
        if not (folder / MANIFEST).exists():
            with atomic_path(folder / MANIFEST) as path:
                path.write_text(json.dumps(_manifest(study), indent=1) + "\n", encoding="utf-8")
        yield Store(folder)


def writer_version(table: pa.Table) -> str:
    return json.loads(table.schema.metadata[b"sparsebeam"])["version"]


def _manifest(study: dict[str, Any]) -> dict[str, Any]:
    # Only rows by layout need version 2, so that older releases read all other folders.
    return {"format": 2 if _by_layout(study) else 1, "version": __version__, "study": study}


def _by_layout(study: dict[str, Any]) -> bool:
    match study["points"]:
        case [{"problem": {"over_draws": _}}, *_]:
            return True
    return False


def _check_belongs(folder: Path, study: dict[str, Any]) -> None:
    names = sorted(path.name for path in folder.iterdir())
    if MANIFEST in names:
        if difference := _difference(_read_manifest(folder), study, "study"):
            raise InputError(
                f"{folder} holds a different study ({difference}): choose another folder"
            )
    elif others := [name for name in names if name[0] not in "._"]:
        raise InputError(f"{folder} holds other files ({others[0]}): choose a new or empty folder")


def _difference(there: Any, here: Any, name: str) -> str:
    if there == here:
        return ""
    if isinstance(there, dict) and isinstance(here, dict):
        key = next(key for key in there | here if there.get(key, ...) != here.get(key, ...))
        return _difference(there.get(key, "unset"), here.get(key, "unset"), key)
    paired = isinstance(there, list) and isinstance(here, list) and len(there) == len(here)
    if paired and isinstance(there[0], dict):
        pairs = zip(there, here, strict=True)
        return next(filter(None, (_difference(*pair, name) for pair in pairs)))
    return f"{name}: {there!r:.70} there, {here!r:.70} here"


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}: give the folder that a study wrote")
    damaged = InputError(f"{path} is damaged: restore it, or choose another folder")
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT
    except (ValueError, TypeError, KeyError) as error:
        raise damaged from error
    if newer:
        raise InputError(
            f"{folder} is in format {manifest['format']}, newer than {FORMAT}: upgrade sparsebeam"
        )
    study = manifest.get("study")
    if not isinstance(study, dict) or {k: type(v) for k, v in study.items()} != _DESCRIPTION:
        raise damaged
    return study


def _sweep_columns(sweep: list[dict[str, Any]]) -> dict[str, pa.Array]:
    """Each swept key's value at each point: numbers where all are, otherwise text."""
    points = list(itertools.product(*(entry["values"] for entry in sweep)))
    columns = {}
    for entry, values in zip(sweep, zip(*points, strict=True), strict=True):
        numbers = [float(value) if value in ("inf", "-inf") else value for value in values]
        kinds = {type(number) for number in numbers}
        if kinds <= {int, float} or kinds == {bool}:
            columns[entry["key"]] = pa.array(np.array(numbers))
        else:
            texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
            columns[entry["key"]] = pa.array(texts)
    return columns
