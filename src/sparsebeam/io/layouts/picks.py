"""Which entries to take on the axes other than user, bs and antenna: one each, or several."""

import math
import re
from collections.abc import Mapping
from typing import Any

from sparsebeam.errors import InputError
from sparsebeam.io.wording import Account, shown
from sparsebeam.problem import checks as _checks

# Those with several entries flatten into the draws in this order, whatever the file's.
DRAW_AXES = ("draw", "batch", "time_step", "subcarrier")
SELECTORS = (*DRAW_AXES, "rx_antenna")
ALL = slice(0, None, 1)

Pick = int | slice  # as asked for; a slice has a start and a step

_PLURALS = {name: f"{name.replace('_', ' ')}s" for name in SELECTORS}
_PLURALS |= {"batch": "batch entries", "rx_antenna": "antennas a user"}
_RANGE = re.compile(r"([0-9]{0,18}):([0-9]{0,18})(?::([0-9]{1,18}))?")


class Chosen(dict[str, int | range]):
    """The picks as found in a layout."""

    def ranges(self) -> dict[str, range]:
        """The axes that make up the draws; the last changes fastest."""
        return {name: span for name in DRAW_AXES if isinstance(span := self.get(name), range)}

    def num_draws(self) -> int:
        return math.prod(map(len, self.ranges().values()))

    def described(self, size_of: Mapping[str, int]) -> str:
        parts, count = [], self.num_draws()
        for name, span in self.ranges().items():
            steps = f" in steps of {span.step}" * (span.step > 1)
            parts.append(f"{_PLURALS[name]} {span[0]} to {span[-1]}{steps} (of {size_of[name]})")
        renumbered = f", as draws 0 to {count - 1}" * (self.ranges() != {"draw": range(count)})
        return " and within each ".join(parts) + renumbered


def parse_pick(name: str, given: Any) -> Pick:
    """An index, "all", or a range as in Python: text such as "0:6", a `range` or a `slice`."""
    flag, pick = _flag(name), given
    text = "".join(given.split()).lower() if isinstance(given, str) else ""
    if parts := _RANGE.fullmatch(":" if text == "all" else text):
        pick = slice(*(int(part) if part else None for part in parts.groups()))
    elif re.fullmatch("[-+]?[0-9]{1,18}", text):
        pick = int(text)
    if name == "rx_antenna" or not (hasattr(pick, "__len__") or isinstance(pick, slice)):
        return _checks.whole_number(pick if isinstance(pick, int) else given, flag, 0)
    if not isinstance(pick, range | slice):
        raise InputError(f"{flag} is {shown(repr(given))}: give one, all, or a range such as 0:6")
    start = _checks.whole_number(pick.start or 0, f"the start of {flag}", 0)
    step = _checks.whole_number(1 if pick.step is None else pick.step, f"the step of {flag}", 1)
    if pick.stop is None:
        return slice(start, None, step)
    stop = _checks.whole_number(pick.stop, f"the end of {flag}", 0)
    if stop <= start:
        raise InputError(f"{flag} is the empty range {start}:{stop}: its end is left out")
    if text and step > 1 and start + step >= stop:  # as MATLAB's 0:2:10 is
        raise InputError(f"{flag} is {shown(given)}, which is one entry: write START:END:STEP")
    return slice(start, stop, step)


def by_axis(picks: Mapping[str, Pick], size_of: Mapping[str, int]) -> dict[str, Pick]:
    """`draw` and `batch` stand for each other, where a layout has only one of the two."""
    found = dict(picks)
    for name, other in (("batch", "draw"), ("draw", "batch")):
        if name in picks and name not in size_of and other in size_of:
            if other in picks:
                raise InputError(f"{_flag(name)} and {_flag(other)} mean one axis here: give one")
            found[other] = found.pop(name)
    return found


def select(
    size_of: Mapping[str, int], picks: Mapping[str, Pick], layout: str, account: Account
) -> Chosen:
    """What to take on each axis that has a selector. `layout` describes them, for errors."""
    picks = by_axis(picks, size_of)
    for name, pick in picks.items():
        if pick != 0 and name not in size_of:
            raise InputError(f"the {layout} has no {name} axis: leave out {_flag(name)}")
    chosen = Chosen()
    for name in filter(SELECTORS.__contains__, size_of):
        words, size, pick = name.replace("_", " "), size_of[name], picks.get(name, 0)
        first, stop = (pick, pick + 1) if isinstance(pick, int) else (pick.start, pick.stop or size)
        if first >= size or stop > size:
            valid = f"so give 0 to {size - 1}" if isinstance(pick, int) else f"which are 0:{size}"
            raise InputError(f"{_flag(name)} is out of range: {size} {_PLURALS[name]}, {valid}")
        chosen[name] = pick if isinstance(pick, int) else range(first, stop, pick.step)
        if size > 1 and name not in picks:
            account.doubt(f"{words} 0 of {size}, by default; choose with {_flag(name)}, or all")
        elif size > 1 and isinstance(pick, int):
            account.note(f"{words} {pick} of {size}")
    return chosen


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')} ({name}=)"
