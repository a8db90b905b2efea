"""Read the folder's files, and tell one that is damaged from one that is only out of reach."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparsebeam._arrays import Reals
from sparsebeam.errors import InputError
from sparsebeam.questions.table import QUESTIONS
from sparsebeam.studies.columns import KEPT
from sparsebeam.studies.storage.migration import GAP_SOURCES, with_gaps

FORMAT = 4
MANIFEST = "_study.json"  # what a folder says of its study, and in which version of the format
_DESCRIPTION: dict[str, type] = dict.fromkeys(("seed", "layouts", "fadings"), int)
_DESCRIPTION |= dict.fromkeys(("methods", "sweep", "networks", "points"), list)
_OPTIONAL = {"task": str, "keep": list, "hold_out": int}
_REMEDIES = {
    # Windows gives this one for a file that another program holds open, too.
    errno.EACCES: "check its permissions, close any program that has it open, and try again",
    errno.EPERM: "check its permissions, and try again",
    errno.EMFILE: "close some files or raise `ulimit -n`, and try again",
    errno.ENOSPC: "free some space, and try again",
}
_OTHERWISE = "check that its disk is connected and no other program holds it, and try again"


def names_in(folder: Path) -> list[str]:
    """Sorted. Unlike `glob`, it does not take a folder that it may not open for an empty one."""
    with reaching(folder):
        try:
            return sorted(path.name for path in folder.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []


def damaged(folder: Path) -> InputError:
    return InputError(f"{folder / MANIFEST} is damaged: restore it, or choose another folder")


def read_study(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if MANIFEST not in names_in(folder):
        raise InputError(f"{folder} has no {MANIFEST}: give the folder that a study wrote")
    with reaching(path):
        content = path.read_bytes()
    try:
        manifest = json.loads(content)
        newer = manifest["format"] > FORMAT
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(folder) from error
    if newer:
        raise InputError(
            f"{folder} is in format {manifest['format']}, newer than {FORMAT}: upgrade sparsebeam"
        )
    if not isinstance(study := manifest.get("study"), dict) or not _is_whole(study):
        raise damaged(folder)
    return study


def _is_whole(study: dict[str, Any]) -> bool:
    kinds = _DESCRIPTION | {key: kind for key, kind in _OPTIONAL.items() if key in study}
    return (
        {key: type(value) for key, value in study.items()} == kinds
        and study.get("task", "solve") in QUESTIONS
        and all(kept in list(KEPT) for kept in study.get("keep", ()))
        and all(
            isinstance(point, dict) and isinstance(point.get("problem"), dict)
            for point in study["points"]
        )
    )


def read_rows(path: Path, count: int | None, columns: list[str] | None) -> pa.Table:
    with parsing(path), pq.ParquetFile(path, page_checksum_verification=True) as file:
        if count not in (None, file.metadata.num_rows):
            raise ValueError("another number of rows")
        stored = file.schema_arrow.names
        lacks_gap = "gap" not in stored and (columns is None or "gap" in columns)
        if columns and lacks_gap:
            columns = [*columns, *GAP_SOURCES]
        # Files of an earlier format lack some columns.
        held = columns and [name for name in dict.fromkeys(columns) if name in stored]
        table = file.read(held, use_threads=False)
        return with_gaps(table) if lacks_gap else table


def read_gains(path: Path, layouts: int) -> Reals:
    try:
        return np.asarray(np.load(path, allow_pickle=False))[range(layouts)]
    except (OSError, ValueError, EOFError, IndexError) as error:
        raise InputError(
            f"{path}, the folder's copy of the gains, is missing or damaged: restore it, "
            "or run the study into another folder"
        ) from error


@contextmanager
def reaching(path: Path, action: str = "read") -> Iterator[None]:
    """An error of the system says nothing about what the file holds."""
    try:
        yield
    except FileNotFoundError as error:
        if path.is_symlink():
            raise InputError(f"{path} links to a file that is not there: fetch that") from error
        raise InputError(f"a run has moved {path} while it was being read: try again") from error
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        remedy = _REMEDIES.get(error.errno or 0, _OTHERWISE)
        raise InputError(f"cannot {action} {path} ({cause}): {remedy}") from error


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """A file of rows is called damaged only if its bytes can be read, and are not such rows."""
    with reaching(path):
        try:
            yield
        except InputError:
            raise
        except MemoryError as error:
            raise InputError(f"cannot read {path} (no memory): free some, and try again") from error
        except pa.ArrowNotImplementedError as error:  # such as a build without Zstandard
            raise InputError(
                f"this PyArrow cannot read {path} ({error!s:.100}): pip install -U pyarrow"
            ) from error
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            if getattr(error, "errno", None):  # Arrow's OSError for a bad checksum has none.
                raise
            path.read_bytes()
            raise InputError(
                f"{path} is damaged, or is still being copied: if it stays so, "
                "move it out of the folder, and run the study again to refill it"
            ) from error
