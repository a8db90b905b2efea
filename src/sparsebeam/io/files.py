"""Open a user's file, also as text, or say why it cannot be read."""

import os
import re
from pathlib import Path

from sparsebeam.errors import InputError
from sparsebeam.io.limits import MAX_TEXT_BYTES

PathLike = str | os.PathLike[str]
# A table has too few letters to choose among all code pages.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def readable_file(path: PathLike) -> Path:
    """`path`, once it is known to be an ordinary file that can be read and is not empty."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the name of a file, not a {type(path).__name__}")
    try:
        file = Path(path).expanduser()
        if not file.exists():
            raise InputError(f"{path} does not exist: check the name and the folder")
        if not file.is_file():
            kind = "a folder" if file.is_dir() else "a pipe or a device"
            raise InputError(f"{path} is {kind}: give the name of an ordinary file")
        with file.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"{path} is empty: save or copy it again")
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from error
    return file.resolve()  # The worker process has another working folder and another /dev/stdin.


def read_text(path: PathLike) -> str:
    file = readable_file(path)
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} passes the limit of {MAX_TEXT_BYTES >> 20} MiB: save it as .npy")
    if (text := as_text(file.read_bytes())) is None:
        raise InputError(f"{path} is not a text file, or is damaged: save it again as UTF-8")
    return text


def as_text(data: bytes) -> str | None:
    """With no byte-order mark and with LF line ends; None if the bytes are not text."""
    import chardet  # Slow to import, and binary formats do not need it.

    encoding = chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"]
    text = encoding and data.decode(encoding, "replace").lstrip("\ufeff")
    return text and re.sub("\r{1,2}\n|\r", "\n", text)
