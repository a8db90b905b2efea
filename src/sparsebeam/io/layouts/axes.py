"""The names of axes, the layouts of other tools, and the keywords that ask for them."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.picks import Pick, parse_pick
from sparsebeam.io.tree import Shape
from sparsebeam.io.wording import listed, option, shown

Names = tuple[str, ...]

STANDARD = ("user", "bs", "antenna")
UNUSED = "_"
PRESETS: dict[str, Names] = {
    # Sionna RT: Paths.cfr.
    "sionna-rt": ("user", "rx_antenna", "bs", "antenna", "time_step", "subcarrier"),
    # Sionna PHY: cir_to_ofdm_channel and GenerateOFDMChannel.
    "sionna": ("batch", "user", "rx_antenna", "bs", "antenna", "time_step", "subcarrier"),
    # One dataset per BS, or per pair of BS and user grid, each with its array of channels.
    "deepmimo": ("bs", "user", "rx_antenna", "antenna", "subcarrier"),
    # qd_layout.get_channels gives objects as (rx, tx), and qd_channel.fr the last four axes.
    "quadriga": ("user", "bs", "rx_antenna", "antenna", "subcarrier", "time_step"),
}
_SPELLINGS = {
    "user": "user ue rx receiver terminal",
    "bs": "bs basestation tx transmitter ap accesspoint rrh rru trp gnb enb",
    "cell": "cell",
    "antenna": "antenna ant txantenna txant bsantenna",
    "subcarrier": "subcarrier carrier frequency",
    "rx_antenna": "rxantenna rxant userantenna ueantenna",
    "time_step": "timestep time symbol ofdmsymbol snapshot",
    "batch": "batch",
    "draw": "draw realization realisation",
    "path": "path tap ray",
    "complex": "complex ri reim realimag iq",
}
_AXIS_OF = {word: axis for axis, words in _SPELLINGS.items() for word in words.split()}


class Request(NamedTuple):
    """The keywords of a reader, checked, and what it reads: a text table's form may not say."""

    var: str | None = None
    names: Names = ()
    preset: str | None = None
    antennas: tuple[int, ...] | None = None
    picks: Mapping[str, Pick] = {}  # the selectors that were given
    kind: Literal["channels", "gains", "table", "list"] = "channels"
    shapes: tuple[Shape, ...] = ()  # those that fit the network, if it is known
    is_by_user: bool = False  # that gains without names have a row per user

    @property
    def has_gaps(self) -> bool:
        """Whether an empty cell is a link that is not heard, and no fault."""
        return self.kind == "gains"


def parse_request(
    var: str | None = None, axes: Any = None, antennas: Any = None, **selectors: Any
) -> Request:
    if var is not None and not isinstance(var, str):
        raise InputError(f"var must be the name of a variable, but is {var!r}")
    picks = {name: parse_pick(name, pick) for name, pick in selectors.items() if pick is not None}
    preset = re.sub("[ _]", "-", axes.strip().lower()) if isinstance(axes, str) else None
    names = () if axes is None else PRESETS.get(preset or "") or _parse_names(axes)
    counts = None if antennas is None else _parse_antennas(antennas)
    return Request(var, names, preset if preset in PRESETS else None, counts, picks)


def axis_named(word: str) -> str | None:
    """The axis that a word such as "Users", "rx antenna" or "BS_index" stands for."""
    letters = re.sub(r"(index|idx|id|number|no)$", "", re.sub("[^a-z0-9]", "", word.lower()))
    return _AXIS_OF.get(letters) or _AXIS_OF.get(letters.removesuffix("s"))


def is_network(names: Sequence[str | None]) -> bool:
    return "user" in names and ("bs" in names or "antenna" in names)


def words_of(axes: Any) -> list[str]:
    words = axes
    if isinstance(axes, str):
        words = axes.strip("[]() ").split("," if "," in axes else None)
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"axes must be a preset or the names of the axes, but is {shown(axes)}")
    return [word.strip() for word in words]


def _parse_names(axes: Any) -> Names:
    names = []
    for word in words_of(axes):
        name = UNUSED if word == UNUSED else axis_named(word)
        if name is None:
            near = difflib.get_close_matches(word.lower(), known := [*PRESETS, *_SPELLINGS], 1)
            hint = f"did you mean {near[0]}?" if near else f"give {', '.join(known)}"
            raise InputError(f"--axes (axes=) does not know {shown(word)!r}: {hint}")
        if name in names and name not in (UNUSED, "antenna"):
            raise InputError(f"--axes (axes=) names {name} twice: only antenna may repeat")
        names.append(name)
    if not is_network(names):
        raise InputError("--axes (axes=) must name user, and bs or antenna, as in antenna,user,bs")
    return tuple(names)


def _parse_antennas(antennas: Any) -> tuple[int, ...]:
    try:
        words = antennas.strip("[]() ").replace(",", " ").split() if type(antennas) is str else None
        counts = np.array(antennas if words is None else words, dtype=float).squeeze()
    except (TypeError, ValueError, OverflowError):
        counts = np.zeros(1)
    whole = (counts >= 1) & (counts < 2**53) & (counts == counts.round())
    if isinstance(antennas, bool) or counts.ndim > 1 or not counts.size or not whole.all():
        raise InputError("--antennas (antennas=) takes a whole number above 0, or one per BS")
    return tuple(int(count) for count in counts.ravel())


def splits(columns: int) -> str:
    """The ways to share `columns` antennas among BSs."""
    counts = [count for count in range(2, min(columns, 1025)) if columns % count == 0]
    ways = listed((f"--antennas {count} for {columns // count} x {count}" for count in counts), 5)
    return (
        f"give {option('antennas', 1)} for users x BSs, --antennas {columns} for one BS, "
        + (f"as BSs x antennas {ways}, " if ways else "")
        + "or one count per BS"
    )
