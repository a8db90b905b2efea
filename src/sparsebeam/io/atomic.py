"""Write a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparsebeam.errors import InputError
from sparsebeam.io.files import PathLike


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which replaces `path` once the block succeeds.

    A failure to write is an `InputError`, and leaves what was at `path` untouched.
    """
    with _beside(path) as (target, temporary):
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # There may be no old file, or no modes on this file system.
            shutil.copymode(target, temporary)
        temporary.replace(target)


def check_writable(path: PathLike) -> None:
    """Raise now the `InputError` that `atomic_path` would raise later."""
    with _beside(path):
        pass


@contextmanager
def _beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The file to replace, and a new one beside it that does not outlast the block."""
    try:
        # Resolved, so that a symbolic link keeps pointing at the new content.
        target = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
        if not target.parent.is_dir():
            raise OSError(f"the folder {target.parent} does not exist")
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise OSError(f"it is {kind}; give the name of a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only; give another name")
        name = f".{target.stem[:40]}.{os.urandom(6).hex()}.partial{Path(path).suffix}"
        (temporary := target.with_name(name)).touch(exist_ok=False)
        try:
            yield target, temporary
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
