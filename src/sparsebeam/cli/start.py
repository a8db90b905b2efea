"""--start: the links to search from, out of a stored result or a table."""

import re
from pathlib import Path
from typing import Any

from sparsebeam.cli import values
from sparsebeam.cli.flags import Source
from sparsebeam.errors import InputError
from sparsebeam.io import load_front, load_solution
from sparsebeam.io.files import read_text, readable_file
from sparsebeam.io.reading import Reading, read_channels
from sparsebeam.io.results.solutions import read_stored
from sparsebeam.io.sources import detect, named_errors
from sparsebeam.problem.checks import link_mask
from sparsebeam.solution import links_of
from sparsebeam.solution.display import counted


def read_start(source: Source, reading: Reading, takes_front: bool = False) -> Any:
    """The keyword `start`. How it was read goes into `reading`."""
    if (text := source.start) is None:
        return None
    file, shape = values.named_file(text, whole=True), reading.channels.shape[-3:-1]
    try:
        stored = _stored(file, takes_front) if file else None
    except InputError as error:
        raise InputError(f"--start: {error}") from error
    if stored is None:
        rows = values.row_axis(source.layout.table_axes)
        return link_mask(values.read_flag("start", text, reading, rows), "--start", *shape)
    if not stored:  # as after a run whose targets could not be met
        reading.doubt(f"--start: {text} holds no design, so the search starts afresh")
        return None
    counts = [link_mask(getattr(each, "links", each), "--start", *shape).sum() for each in stored]
    held = f"a design of {counted(int(counts[0]), 'link')}" if len(counts) == 1 else "a front"
    reading.note(f"--start: {text} holds {held}")
    return stored if len(stored) > 1 else stored[0]


def _stored(file: Path, takes_front: bool) -> list[Any] | None:
    """The designs that --out has written, or a .csv solution's links. None for any other file."""
    with named_errors(file, readable_file(file)):
        format_ = detect(file)
    if format_ == "a text table":
        return _in_csv(file)
    if format_ not in ("JSON", ".npz", "MAT"):
        return None
    name = read_stored(file, "start", lambda stored: str(stored.get("format")))
    if name == "sparsebeam-front":
        if not takes_front:
            raise InputError(f"{file} is a front: give one solution, or use sparsebeam front")
        return load_front(file)
    if name != "sparsebeam-solution" and format_ != "JSON":
        return None
    return [solution] if (solution := load_solution(file)).num_links else []


def _in_csv(file: Path) -> list[Any] | None:
    heading, _, rows = read_text(file).partition("\n")
    if "format_version" not in heading:
        return None
    if "antenna" not in heading:
        raise InputError(f"{file} is a front without its links: save it as .mat, .npz or .json")
    has_design = re.match(r'"?\d', rows)  # Without one, the first cells are empty.
    return [links_of(read_channels(file).channels)] if has_design else []
