"""Writing to a terminal or a pipe that may be closed, full, or unable to show a character."""

import codecs
import errno
import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TextIO

from sparsebeam.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console
    from rich.live import Live

# Windows writes files and pipes in its code page, which may lack the signs of our tables.
_SPELLED = {"±": "+/-", "²": "2", "ε": "eps"}
_live: "Live | None" = None


def tolerate_any_character() -> None:
    codecs.register_error("sparsebeam", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="sparsebeam")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    return "".join(_SPELLED.get(each, "?") for each in missing), error.end


def console() -> "Console":
    """Lays text out for `show`. The classic Windows console would print its styles as codes."""
    from rich.console import Console

    plain = partial(Console, file=sys.stdout, markup=False, emoji=False, highlight=False)
    return plain(color_system=None) if (usual := plain()).legacy_windows else usual


def show_live(line: Callable[[], str]) -> None:
    """Keep drawing `line()` below all else on standard error, until `show` or `erase_live`."""
    global _live
    if _live is not None:
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    def text() -> Text:
        return Text(line(), no_wrap=True, overflow="crop")

    screen = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    # Rich would send what is printed to the screen, even if it is meant for a pipe.
    shares_screen = sys.stdout is not None and sys.stdout.isatty()
    _live = Live(console=screen, get_renderable=text, transient=True, redirect_stdout=shares_screen)
    with suppress(OSError):  # A terminal that has gone must not end the solve.
        _live.start()
        screen.show_cursor()  # A process that is killed or suspended could not bring it back.


def erase_live() -> None:
    global _live
    live, _live = _live, None
    if live is not None:
        with suppress(OSError):
            live.stop()


def show(text: str) -> None:
    """Write to standard output. A reader that has left, such as `head`, is no error."""
    erase_live()
    error = _write(sys.stdout, text)
    if error and not _reader_has_left(error):
        raise InputError(f"cannot write to standard output: {error.strerror}")


def tell(message: str) -> None:
    """Write one line to standard error."""
    _write(sys.stderr, one_line(message))


def one_line(text: str) -> str:
    """File names can hold line breaks and terminal control codes, so these are spelled out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _reader_has_left(error: OSError) -> bool:
    on_windows = sys.platform == "win32"
    return isinstance(error, BrokenPipeError) or (on_windows and error.errno == errno.EINVAL)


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
