"""The results folder: a description of the study, and one Parquet file per batch of draws.

A file's name gives its draws, and it appears whole or not at all, so the folder's listing is the
whole state of a run. Every other name starts with "_" or ".", which Parquet readers skip.
While a study grows, rows also wait in a subfolder, which `earlier.py` describes.
"""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparsebeam._arrays import Reals
from sparsebeam._version import __version__
from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path
from sparsebeam.studies.columns import Batch, Columns, method_seed
from sparsebeam.studies.storage import growth
from sparsebeam.studies.storage.earlier import Earlier, waiting_files
from sparsebeam.studies.storage.migration import former_scoring, manifest_in
from sparsebeam.studies.storage.reading import FORMAT, names_in, read_gains, read_rows, read_study

_PART = re.compile(r"rows-(\d{12})-(\d{12})\.parquet")


class Store:
    """With `by_layout`, a row is a whole layout, and what is called a draw here is one too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.study = read_study(folder)
        self.by_layout = growth.by_layout(self.study)
        self.unit = "layouts" if self.by_layout else "draws"
        self.draws_per_layout = growth.draws_per_layout(self.study)
        self.num_draws = self.study["layouts"] * self.draws_per_layout
        self.num_points, self.labels = len(self.study["points"]), self.study["methods"]
        self.swept = _sweep_columns(self.study["sweep"])
        task = self.study.get("task", "solve")
        self.hold_out = self.study.get("hold_out", 0)
        self.problems = [point["problem"] for point in self.study["points"]]
        self.columns = Columns(task, self.study.get("keep", ()), self.problems, self.hold_out)
        self.question = self.columns.question
        self._cells = self.num_points * len(self.labels)

    @property
    def switches_bss_off(self) -> bool:
        """Whether active BSs have a cost or a limit at any sweep point."""
        return self.question.switches_bss_off or any(
            "max_active_bs" in each or np.any(np.not_equal(each.get("bs_cost", 0), 0))
            for each in self.problems
        )

    @cached_property
    def earlier(self) -> Earlier:
        return Earlier(self.folder, self.study)

    def parts(self) -> list[tuple[range, Path]]:
        """The files of rows in order, each with its draws."""
        named = ((_PART.fullmatch(name), self.folder / name) for name in names_in(self.folder))
        parts = [(range(int(name[1]), int(name[2])), path) for name, path in named if name]
        stop = 0
        for draws, path in parts:
            if not stop <= draws.start < draws.stop <= self.num_draws:
                raise InputError(f"{path} repeats draws or is from another study: move it away")
            stop = draws.stop
        return parts

    def missing(self) -> list[range]:
        gaps, stop = [], 0
        for draws, _ in self.parts():
            gaps.append(range(stop, draws.start))
            stop = draws.stop
        return [gap for gap in (*gaps, range(stop, self.num_draws)) if gap]

    def tables(self, columns: list[str] | None) -> Iterator[tuple[range, pa.Table]]:
        """The complete draws and their rows, a file at a time."""
        for draws, path in self.parts():
            yield draws, read_rows(path, len(draws) * self._cells, columns)

    def all_rows(self) -> pa.Table | None:
        """In order, with those that wait for the rest of their draw."""
        tables = {draws.start: table for draws, table in self.tables(None)}
        for gap in self.missing():
            if found := list(self.earlier.rows(gap)):
                tables[gap.start] = self._in_order(found)
        return joined([tables[start] for start in sorted(tables)]) if tables else None

    def cells(self) -> pa.Table:
        """The swept keys and the method of each row of a draw."""
        return self._with_keys(np.arange(self._cells), pa.table({}))

    def gains(self, network: dict[str, Any]) -> Reals:
        """The copy of the user's own, as `[layout, user, bs]`. A layout with a fault is NaN."""
        return read_gains(gains_path(self.folder, network), self.study["layouts"])

    def answers(self) -> Iterator[tuple[dict[str, Any], set[str]]]:
        """Each file's manifest, and the labels that gave more in it than errors."""
        paths = [path for _, path in self.parts()]
        for path in paths + [path for path, _ in waiting_files(self.folder)]:
            table = read_rows(path, None, ["method", "status"])
            answered = table.filter(pc.field("status").isin(["optimal", "feasible", "unknown"]))
            yield manifest_in(table), set(answered["method"].unique().to_pylist())

    def outdated_rows(self) -> str:
        """Which rows an earlier release scored otherwise, and how; empty if none."""
        ways = {
            label: way
            for point in self.study["points"]
            for label, call in zip(self.labels, point["methods"], strict=True)
            if (way := former_scoring(self.study, point["problem"], call))
        }
        older = (each for manifest, each in self.answers() if manifest["format"] < 4)
        if not (labels := ways and sorted(ways.keys() & set().union(*older))):
            return ""
        how = " and ".join(dict.fromkeys(ways[label] for label in labels))
        return f"rows of {', '.join(labels)} from before release 0.4.0, which {how}"

    def write(self, batch: Batch) -> None:
        """The batch's rows, with the earlier ones of its draws in their places."""
        new = pa.table(
            {x: _column(batch.columns[x], kind) for x, kind in self.columns.kinds.items()}
        )
        waiting = list(self.earlier.rows(batch.draws))
        places = batch.draws.start * self._cells + np.arange(len(new))
        manifest = manifest_of(self.study)
        versions = set().union(*(writer_versions(table) for _, table in waiting))
        if versions - {__version__}:
            manifest["earlier_versions"] = sorted(versions)
        table = self._in_order([(places, new), *waiting])
        table = table.replace_schema_metadata({"sparsebeam": json.dumps(manifest)})
        name = f"rows-{batch.draws.start:012d}-{batch.draws.stop:012d}.parquet"
        with atomic_path(self.folder / name) as path:
            pq.write_table(table, path, compression="zstd", write_page_checksum=True)

    def _in_order(self, pieces: list[tuple[Any, pa.Table]]) -> pa.Table:
        """Rows with their places, as one table with today's keys. Of two, the later one counts."""
        places = np.concatenate([places for places, _ in pieces])
        kinds = self.columns.kinds
        results = joined([x.select([n for n in x.column_names if n in kinds]) for _, x in pieces])
        places, from_end = np.unique(places[::-1], return_index=True)
        return self._with_keys(places, results.take(len(results) - 1 - from_end))

    def _with_keys(self, places: Any, results: pa.Table) -> pa.Table:
        """`places` count through all the study's rows: by draw, then point, then method."""
        draw, cell = np.divmod(places, self._cells)
        point, method = np.divmod(cell, len(self.labels))
        layout, fading = np.divmod(draw, self.draws_per_layout)
        found = {"layout": layout, "fading": fading, "point": point}
        if self.by_layout:
            found["fading"] = pa.nulls(len(layout), pa.int64())
        found |= {key: values.take(point) for key, values in self.swept.items()}
        found["method"] = pa.array(self.labels, pa.string()).take(method)
        for name in results.column_names:
            if name == "reason":
                found["seed"] = method_seed(self.study["seed"], layout, fading)
            found[name] = results[name]
        return pa.table(found)


def manifest_of(study: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "version": __version__, "study": study}


def writer_versions(table: pa.Table) -> set[str]:
    manifest = manifest_in(table)
    return {manifest["version"], *manifest.get("earlier_versions", ())}


def joined(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="default")


def gains_path(folder: Path, network: dict[str, Any]) -> Path:
    name = json.dumps(network.get("gains"), sort_keys=True)
    return folder / f"_gains-{hashlib.sha256(name.encode()).hexdigest()[:12]}.npy"


def _column(cells: Any, kind: str) -> pa.Array:
    """`kind` is Arrow's name for a type. With "[]" it is a flat list in a row."""
    each = pa.type_for_alias(kind.removesuffix("[]"))
    if kind.endswith("[]"):
        return pa.array(cells, pa.list_(each))
    return pa.array(cells, each, from_pandas=True)  # by which NaN is missing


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
