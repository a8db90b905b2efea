"""Open a user's file, or say why it cannot be read."""

import os
from pathlib import Path

from sparsebeam.errors import InputError

PathLike = str | os.PathLike[str]


def readable_file(path: PathLike) -> Path:
    """`path`, once it is known to be an ordinary file that can be read and is not empty."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the name of a file, not a {type(path).__name__}")
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError(f"{path} is a folder: give the name of a file")
        if not file.exists():
            raise InputError(f"{path} does not exist: check the name and the folder")
        if not file.is_file():
            raise InputError(f"{path} is a pipe or a device: save its content to a file first")
        with file.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"{path} is empty: save or copy it again")
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from error
    return file.resolve()  # The worker process has another working folder and another /dev/stdin.
