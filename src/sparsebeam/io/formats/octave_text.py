"""Octave's text format: `# name:` and `# type:` lines, more `# key: value` lines, then values."""

import math
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io import tree
from sparsebeam.io.files import read_text
from sparsebeam.io.limits import MAX_CELLS, MAX_DEPTH, check_size
from sparsebeam.io.tree import Array, Cells, Index, Node, Other, Shape, Struct, Values
from sparsebeam.io.wording import damaged, library_errors, shown

_VARIABLE = re.compile(r"^[ \t]*[#%] *name:(.*)\n\s{0,999}[#%] *type:(.*)", re.MULTILINE)
_KEYWORD = re.compile(r"\s*[#%] *(\w+): *(\d{1,18})[ \t]*$", re.MULTILINE)
_MEMBERS = re.compile(r"[#%] length: (\d{1,9})\s*\Z")
_SIZE = re.compile(r"\s*(\d{1,18})(?!\S)")
_PUNCTUATION = str.maketrans("(,)\u2212", "   -")


def read_octave(file: Path) -> Node:
    parser, variables = _Parser(read_text(file)), []
    while _VARIABLE.search(parser.text, parser.position):
        variables.append(parser.variable(0))
    return _struct(dict(variables))


def _struct(nodes: dict[str, Node]) -> Struct:
    return Struct({name: partial(nodes.__getitem__, name) for name in nodes})


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position, self.count = text, 0, 0

    def variable(self, depth: int) -> tuple[str, Node]:
        found = _VARIABLE.search(self.text, self.position)
        if found is None:
            raise damaged("a cell array or struct claims more members than there are")
        if depth > 4 * MAX_DEPTH or self.count > MAX_CELLS:
            raise InputError("its cells pass the limit on depth or number: save one numeric array")
        self.position, self.count = found.end(), self.count + 1
        name, words = found[1].strip(), found[2].replace("global ", "").split() or ["?"]
        if words[-1].endswith("string"):
            self._skip_strings()
            return name, Other("text")
        if words == ["cell"]:
            shape = self._shape(name)[0]
            items = [self.variable(depth + 1)[1] for _ in range(math.prod(shape))]
            order = np.arange(len(items)).reshape(shape if items else 0, order="F").ravel()
            return name, Cells(shape, lambda flat: items[order[flat]], matlab=True)
        if words[-1] == "struct":
            if self._peek("ndims"):
                self._shape(name)
            count = self._keyword("length")
            return name, _struct(dict(self.variable(depth + 1) for _ in range(count)))
        if "sparse" in words:
            return name, tree.SPARSE
        if words[-1] in ("matrix", "null_matrix", "scalar", "bool") and "permutation" not in words:
            return name, self._numbers(name, words)
        # An object's fields and a function's captured variables follow it as variables.
        members = _MEMBERS.search(self.text, self.position, self._end())
        for _ in range(int(members[1]) if members else 0):
            self.variable(depth + 1)
        return name, Other(f"an Octave {shown(' '.join(words))}, not an array of numbers")

    def _end(self) -> int:
        following = _VARIABLE.search(self.text, self.position)
        return following.start() if following else len(self.text)

    def _peek(self, keyword: str) -> re.Match[str] | None:
        found = _KEYWORD.match(self.text, self.position)
        return found if found and found[1] == keyword else None

    def _keyword(self, keyword: str) -> int:
        if (found := self._peek(keyword)) is None:
            line = self.text.count("\n", 0, self.position) + 2
            raise damaged(f"line {line} should be '# {keyword}:' and a number")
        self.position = found.end()
        return int(found[2])

    def _shape(self, name: str) -> tuple[Shape, bool]:
        """The size, and whether the values come row by row."""
        if not self._peek("ndims"):
            return (self._keyword("rows"), self._keyword("columns")), True
        count = self._keyword("ndims")
        shape: list[int] = []
        while len(shape) < min(count, 32) and (size := _SIZE.match(self.text, self.position)):
            shape.append(int(size[1]))
            self.position = size.end()
        if len(shape) != count or count < 2:
            raise damaged(f"the size of {shown(name)} is unreadable")
        return tuple(shape), False

    def _skip_strings(self) -> None:
        """By their lengths in bytes, since a string may hold lines that look like a header."""
        for _ in range(self._keyword("elements") if self._peek("elements") else 0):
            if not self._peek("length"):
                return
            count = self._keyword("length") + 1
            ahead = self.text[self.position : self.position + count]
            self.position += len(ahead.encode()[:count].decode(errors="ignore"))

    def _numbers(self, name: str, words: list[str]) -> Array:
        shape, by_rows = self._shape(name) if "matrix" in words[-1] else ((1, 1), True)
        start, end = self.position, self._end()
        self.position = end
        kind = "c" if "complex" in words else "b" if "bool" in words else "f"
        count = min(shape) if "diagonal" in words else math.prod(shape)
        if count > end - start:
            raise damaged(f"{shown(name)} claims {count:,} values, more than the file has")

        def read(index: Index) -> Values:
            check_size(shape, shown(name))
            values = _values(self.text[start:end], name, count, kind == "c")
            if "float" in words:  # Printed with just enough digits for single precision.
                with np.errstate(over="ignore"):
                    values = values.astype(np.complex64 if kind == "c" else np.float32)
            if "diagonal" not in words:
                return values.reshape(shape, order="C" if by_rows else "F")[index]
            return np.pad(np.diag(values), [(0, size - count) for size in shape])[index]

        return Array(shape, kind, read, matlab=True)


def _values(text: str, name: str, count: int, is_complex: bool) -> Values:
    words = re.sub(r"(?m)^[#%].*", "", text).translate(_PUNCTUATION).replace("NA", "NaN").strip()
    with library_errors(), warnings.catch_warnings(action="error"):  # Older NumPy only warns.
        numbers = np.fromstring(words, sep=" ")
    # A number that is cut short is still a number, so the end of the last one must show.
    if len(numbers) != count * (1 + is_complex) or not (text[-1].isspace() or text[-1] == ")"):
        raise damaged(f"{shown(name)} does not have its {count:,} values")
    return numbers.view(np.complex128) if is_complex else numbers
