"""Text files as editors and spreadsheets save them."""

import re

from sparsebeam.errors import InputError
from sparsebeam.io.files import PathLike, readable_file
from sparsebeam.io.limits import MAX_TEXT_BYTES

# A table has too few letters to choose among all code pages.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_text(path: PathLike) -> str:
    file = readable_file(path)
    if (size := file.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit for text is "
            f"{MAX_TEXT_BYTES // 2**20} MiB: save it in a binary format such as .npy or .mat"
        )
    if (text := as_text(file.read_bytes())) is None:
        raise InputError(f"{path} is not a text file, or is damaged: save it again as UTF-8")
    return text


def as_text(data: bytes) -> str | None:
    """With no byte-order mark and with LF line ends; None if the bytes are not text."""
    import chardet  # Slow to import, and binary formats do not need it.

    encoding = chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"]
    return encoding and re.sub(
        "\r{1,2}\n|\r", "\n", data.decode(encoding, "replace").lstrip("\ufeff")
    )
