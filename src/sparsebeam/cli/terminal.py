"""Writing to a terminal or a pipe that may be closed, full, or unable to show a character."""

import io
import os
import sys
from typing import TextIO

from sparsebeam.errors import InputError


def tolerate_any_character() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="replace")


def show(text: str) -> None:
    """Write to standard output. A reader that has left, such as `head`, is no error."""
    error = _write(sys.stdout, text)
    if error and not isinstance(error, BrokenPipeError):
        raise InputError(f"cannot write to standard output: {error.strerror}")


def tell(message: str) -> None:
    """Write one line to standard error."""
    _write(sys.stderr, one_line(message))


def one_line(text: str) -> str:
    """File names can hold line breaks and terminal control codes, so these are spelled out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        # Python flushes once more on exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None
