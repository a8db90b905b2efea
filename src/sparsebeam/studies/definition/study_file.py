"""A study file as a mapping, or the reason why it is not TOML."""

import re
import tomllib
import unicodedata
from typing import Any

from sparsebeam.errors import InputError
from sparsebeam.io.files import PathLike, read_text

# Slips of the hand in a line that does not parse, each with its remedy.
_SLIPS = (
    (r'"[^"]*\\', "write a path with /, or between single quotes"),
    (r"=\s*[-+]?\d+,\d+\s*$", "write a decimal point, or a list as [1, 2]"),
    (r"=\s*[^\[\"'{]*,", "write a list as [1, 2]"),
    (r";", "separate values with commas, and end a line with nothing"),
    (r"=\s*(True|False|TRUE|FALSE|Inf)\b", "write true, false and inf in lower case"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "write a digit on each side of a decimal point"),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-z]+\s*$", "leave the unit out"),
    (r"=[\s\[]*[A-Za-z]", "put text between quotes"),
    (r"^[^=\[\]]*$", "write key = value, and start a title or a comment with #"),
)


def read_study_file(path: PathLike) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path} nests its brackets too deeply: check them") from error
    except ValueError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not place:
            raise InputError(f"{path} is not TOML: {error}; close every bracket") from error
        line = text.split("\n")[int(place[1]) - 1].strip(" \t")
        cause = str(error)[: place.start()]
        raise InputError(
            f"{path}, line {place[1]}, is not TOML ({cause}): {line[:60]!r}; {_remedy(line, cause)}"
        ) from error


def _remedy(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "give each key and table once"
    code = line.split("#")[0]
    if strange := re.search(r"[^\x00-\x7f]", re.sub(r"\"[^\"]*\"|'[^']*'", "", code)):
        name = unicodedata.name(strange[0], ascii(strange[0])).lower()
        return f"replace the {name} with plain ASCII"
    remedies = (remedy for pattern, remedy in _SLIPS if re.search(pattern, code))
    return next(remedies, "write key = value, and close every quote and bracket")
