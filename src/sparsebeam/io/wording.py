"""The pieces that notes and error messages are made of."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from sparsebeam.errors import InputError
from sparsebeam.solution.display import counted


@dataclass(kw_only=True, eq=False)
class Account:
    """How an input was read, a line a fact. `doubts` are the lines that record a choice."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, line: str) -> None:
        self.notes.append(line)

    def doubt(self, line: str) -> None:
        self.notes.append(line)
        self.doubts.append(line)

    def lines(self) -> list[str]:
        return ["warning: " * (note in self.doubts) + note for note in self.notes]

    def tell(
        self, summary: str, logger: str = "sparsebeam.io", start: str = "", depth: int = 3
    ) -> None:
        """Log every line, and warn the caller at `depth` of each doubt."""
        for line in (summary, *self.lines()):
            logging.getLogger(logger).info("%s%s", start, line)
        for line in self.doubts:
            warnings.warn(start + line, stacklevel=depth)


def option(keyword: str, value: object) -> str:
    """Both spellings of a setting: `--rx-antenna 0 (rx_antenna=0)`."""
    return f"--{keyword.replace('_', '-')} {value} ({keyword}={value!r})"


def shown(text: object, width: int = 60) -> str:
    """Text from a file, made fit for one line of a terminal."""
    whole = str(text)
    line = "".join(char if char.isprintable() else " " for char in whole[:width])
    return line + "..." * (len(whole) > width)


def listed(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def sizes(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"


def network_size(users: int, antennas: Sequence[int]) -> str:
    fewest, most = min(antennas), max(antennas)
    span = counted(most, "antenna") if fewest == most else f"{fewest} to {most} antennas"
    return f"{counted(users, 'user')}, {counted(len(antennas), 'BS')}, {span}"


def damaged(cause: str) -> InputError:
    return InputError(f"the file is truncated or damaged ({cause}); save or copy it again")


@contextmanager
def library_errors() -> Iterator[None]:
    """Around a parser, such as NumPy's, SciPy's or HDF5's, that raises anything on bad bytes."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"missing entry {error}" if isinstance(error, KeyError) else str(error)
        raise damaged(shown(cause, 120) or type(error).__name__) from error
