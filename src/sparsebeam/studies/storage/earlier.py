"""Rows that wait in `_earlier/` while their draws get more rows, or another try.

A file moves there by one rename, and says itself which study it is from. It is deleted only once
every draw is in a new file, so each row is on the disk at every moment.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.studies.storage import growth
from sparsebeam.studies.storage.reading import names_in, parsing, reaching, read_rows

FOLDER = "_earlier"
_NAME = re.compile(r"(\d{9})-rows-(\d{12})-(\d{12})\.parquet")
# The reason of a failed row when the machine is at fault, or gains that may have been mended.
_CURABLE = (
    r"^(the worker died|(Memory|OS|Import|ModuleNotFound|FileNotFound|Permission|Timeout"
    r"|BlockingIO|BrokenPipe|Connection\w*|MissingExtra)Error\b|.* GB of memory, and "
    r"|layout \d+ of the gains: )"
)


class _File(NamedTuple):
    path: Path
    draws: range  # as its own study counts them
    draws_per_layout: int
    cell_places: NDArray[np.int64]


class Earlier:
    def __init__(self, folder: Path, study: dict[str, Any]) -> None:
        self._folder, self._per_layout = folder, growth.draws_per_layout(study)
        self._cells = len(study["points"]) * len(study["methods"])
        self._rows_of = lru_cache(maxsize=8)(self._read)
        self.files: list[_File] = []
        shapes: dict[bytes, tuple[int, NDArray[np.int64]]] = {}
        for path, draws in waiting_files(folder):
            with parsing(path):
                if (text := pq.read_schema(path).metadata[b"sparsebeam"]) not in shapes:
                    own = json.loads(text)["study"]
                    alike = all(own.get(key) == study.get(key) for key in growth.NEVER_CHANGED)
                    if not alike or own["fadings"] > study["fadings"]:
                        raise InputError(f"{path} is from another study: move it away")
                    shapes[text] = growth.draws_per_layout(own), growth.cell_places(own, study)
            self.files.append(_File(path, draws, *shapes[text]))

    def rows(self, draws: range) -> Iterator[tuple[NDArray[np.int64], pa.Table]]:
        """Rows at these draws, with their places among all the study's. Some may come twice."""
        for index, file in enumerate(self.files):
            first, last = (self._moved(file, file.draws[end]) for end in (0, -1))
            if first < draws.stop and draws.start <= last:
                places, table = self._rows_of(index)
                inside = (draws.start * self._cells <= places) & (places < draws.stop * self._cells)
                if inside.any():
                    yield places[inside], table.filter(inside)

    def known(self, draws: range) -> NDArray[np.bool_]:
        """Bool `[draw, cell]`: the rows that need no solving."""
        known = np.zeros((len(draws), self._cells), bool)
        for places, _ in self.rows(draws):
            known.flat[places - draws.start * self._cells] = True
        return known

    def discard(self) -> None:
        for file in self.files:
            with suppress(OSError):  # Its rows are in the new files, and a later run tries again.
                file.path.unlink()
        with suppress(OSError):  # There is none, or it holds a file of the user's.
            (self._folder / FOLDER).rmdir()

    def _moved(self, file: _File, draw: Any) -> Any:
        layout, fading = divmod(draw, file.draws_per_layout)
        return layout * self._per_layout + fading

    def _read(self, index: int) -> tuple[NDArray[np.int64], pa.Table]:
        file = self.files[index]
        table = read_rows(file.path, len(file.draws) * len(file.cell_places), None)
        draws = self._moved(file, np.arange(file.draws.start, file.draws.stop))
        places = (draws[:, None] * self._cells + file.cell_places).ravel()
        kept = np.tile(file.cell_places >= 0, len(draws)) & ~to_try_again(table)
        return places[kept], table.filter(kept)


def to_try_again(table: pa.Table) -> NDArray[np.bool_]:
    failed = pc.equal(table["status"], "failed")
    return pc.and_(failed, pc.match_substring_regex(table["reason"], _CURABLE)).to_numpy()


def waiting_files(folder: Path) -> list[tuple[Path, range]]:
    named = ((_NAME.fullmatch(name), folder / FOLDER / name) for name in names_in(folder / FOLDER))
    return [(path, range(int(name[2]), int(name[3]))) for name, path in named if name]


def set_aside(folder: Path, paths: list[Path]) -> None:
    if paths:
        with reaching(folder / FOLDER, "create"):
            (folder / FOLDER).mkdir(exist_ok=True)
        turn = max((int(path.name[:9]) for path, _ in waiting_files(folder)), default=0) + 1
        for path in paths:
            with reaching(path, "move"):
                path.rename(folder / FOLDER / f"{turn:09d}-{path.name}")
