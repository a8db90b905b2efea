"""The names of axes, the layouts of other tools, and which layout a variable has by default."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.picks import SELECTORS, Pick, parse_pick
from sparsebeam.io.tree import Cells
from sparsebeam.io.variables import Variable
from sparsebeam.io.wording import Account, listed, option, shown, sizes

Names = tuple[str, ...]

STANDARD = ("user", "bs", "antenna")
FLAT = ("user", "antenna")
UNUSED = "_"
PRESETS: dict[str, Names] = {
    # Sionna RT: Paths.cfr.
    "sionna-rt": ("user", "rx_antenna", "bs", "antenna", "time_step", "subcarrier"),
    # Sionna PHY: cir_to_ofdm_channel and GenerateOFDMChannel.
    "sionna": ("batch", "user", "rx_antenna", "bs", "antenna", "time_step", "subcarrier"),
    # One dataset per BS, each with its array of channels.
    "deepmimo": ("bs", "user", "rx_antenna", "antenna", "subcarrier"),
    # qd_layout.get_channels gives objects as (rx, tx), and qd_channel.fr the last four axes.
    "quadriga": ("user", "bs", "rx_antenna", "antenna", "subcarrier", "time_step"),
}
_SPELLINGS = {
    "user": "user ue rx receiver",
    "bs": "bs basestation tx transmitter ap",
    "antenna": "antenna ant txantenna txant bsantenna",
    "subcarrier": "subcarrier carrier frequency",
    "rx_antenna": "rxantenna rxant userantenna ueantenna",
    "time_step": "timestep time symbol ofdmsymbol snapshot",
    "batch": "batch",
    "draw": "draw realization realisation",
}
_AXIS_OF = {word: axis for axis, words in _SPELLINGS.items() for word in words.split()}


@dataclass(frozen=True)
class Request:
    """The keywords of `load_channels`, checked. `picks` holds the selectors that were given."""

    var: str | None
    names: Names | None
    preset: str | None
    antennas: tuple[int, ...] | None
    picks: Mapping[str, Pick]


def parse_request(
    var: str | None = None, axes: Any = None, antennas: Any = None, **selectors: Any
) -> Request:
    if unknown := set(selectors) - set(SELECTORS):
        raise TypeError(f"unexpected keyword {listed(sorted(unknown))}")
    picks = {name: parse_pick(name, pick) for name, pick in selectors.items() if pick is not None}
    preset = re.sub("[ _]", "-", axes.strip().lower()) if isinstance(axes, str) else None
    if preset in PRESETS:
        return Request(var, PRESETS[preset], preset, _parse_antennas(antennas), picks)
    names = None if axes is None else _parse_names(axes)
    return Request(var, names, None, _parse_antennas(antennas), picks)


def axis_named(word: str) -> str | None:
    """The axis that a word such as "Users", "rx antenna" or "BS_index" stands for."""
    letters = re.sub(r"(index|idx|id|number|no)$", "", re.sub("[^a-z0-9]", "", word.lower()))
    return _AXIS_OF.get(letters) or _AXIS_OF.get(letters.removesuffix("s"))


def _parse_names(axes: Any) -> Names:
    words = axes
    if isinstance(axes, str):
        words = axes.strip("[]() ").split("," if "," in axes else None)
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"axes must be a preset or the names of the axes, but is {shown(axes)}")
    names = []
    for word in map(str.strip, words):
        name = UNUSED if word == UNUSED else axis_named(word)
        if name is None:
            near = difflib.get_close_matches(word.lower(), [*_SPELLINGS, *PRESETS], 1)
            raise InputError(
                f"--axes (axes=) does not know {shown(word)!r}"
                + (f" (did you mean {near[0]}?)" if near else "")
                + f": give one of {listed(PRESETS)}, or names from {listed(_SPELLINGS)}"
            )
        if name in names and name != UNUSED:
            raise InputError(f"--axes (axes=) names {name} twice: name each axis once")
        names.append(name)
    if "user" not in names or not {"bs", "antenna"} & set(names):
        raise InputError(
            "--axes (axes=) must name user, and bs or antenna or both, "
            f"as in {option('axes', 'antenna,user,bs')}"
        )
    return tuple(names)


def _parse_antennas(antennas: Any) -> tuple[int, ...] | None:
    if antennas is None:
        return None
    try:
        words = antennas.strip("[]() ").replace(",", " ").split() if type(antennas) is str else None
        counts = np.array(antennas if words is None else words, dtype=float).squeeze()
    except (TypeError, ValueError, OverflowError):
        counts = np.zeros(1)
    whole = (counts >= 1) & (counts < 2**53) & (counts == counts.round())
    if isinstance(antennas, bool) or counts.ndim > 1 or not counts.size or not whole.all():
        raise InputError(
            "--antennas (antennas=) must be a whole number of at least 1, or one per BS "
            f"as in 4,2,2,2, but is {shown(antennas)}"
        )
    return tuple(int(count) for count in counts.ravel())


def names_for(variable: Variable, request: Request, stack: bool, account: Account) -> Names:
    """The names of the variable's axes: stated by the file, asked for, or the one default."""
    if stated := variable.first.axes:
        if request.names is not None and set(request.names) != set(stated):
            raise InputError(
                f"the table has the columns {listed(stated)}: leave out --axes (axes=)"
            )
        return stated
    if request.preset == "quadriga" and not variable.levels:
        raise InputError(
            f"the quadriga layout is a {{user, bs}} cell array of fr() results, but {variable} is "
            "one array; name its axes, as with "
            + option("axes", "rx_antenna,antenna,subcarrier,time_step,user,bs")
        )
    one_bs = not variable.levels and len(variable.shape) == 4 and not variable.first.matlab
    if request.preset == "deepmimo" and one_bs:
        raise InputError(
            f"{variable} lacks the axis over BSs: give one array per BS, in a list or stacked"
        )
    if request.names is not None:
        return request.names
    stack = stack or "draw" in request.picks
    names = _default_for_cells(variable, stack, account) or _default(variable, request, stack)
    if names is None:
        raise InputError(f"{variable} has no default layout: {_choices(variable)}")
    return names


def _default(variable: Variable, request: Request, stack: bool) -> Names | None:
    shape = variable.shape
    if len(shape) == 2 and (request.antennas or shape[1] == 1):
        return FLAT
    if len(shape) == 2:
        raise InputError(f"{variable} can be read in several ways: {splits(shape[1])}")
    if variable.levels:
        return None
    if stack and len(shape) == 4:
        return ("draw", *STANDARD)
    return {3: STANDARD, 6: PRESETS["sionna-rt"], 7: PRESETS["sionna"]}.get(len(shape))


def _default_for_cells(variable: Variable, stack: bool, account: Account) -> Names | None:
    if not isinstance(variable.node, Cells):
        return None
    outer, inner = sum(variable.levels, ()), variable.first.shape
    nested_cells = variable.node.matlab and len(variable.levels) > 1
    if len(outer) == 2 and sum(size > 1 for size in inner) <= 1 and not nested_cells:
        if 1 in outer and max(outer) > 1 and variable.node.matlab:
            account.doubt(
                f"the {sizes(outer)} cell array is taken as {{user, bs}}; "
                f"{option('axes', 'user,bs,antenna')} confirms that"
            )
        return STANDARD
    if len(outer) != 1 or variable.node.matlab:
        return None
    if len(inner) == 2:
        account.doubt(
            "the list is taken as one [user, antenna] array per BS; axes='bs,user,antenna' "
            "confirms that, and axes='user,bs,antenna' takes it as one array per user"
        )
        return ("bs", "user", "antenna")
    if stack and len(inner) == 3:
        return ("draw", *STANDARD)
    return PRESETS["deepmimo"] if len(inner) == 4 else None


def splits(columns: int) -> str:
    """The ways to share `columns` antennas among BSs."""
    counts = [count for count in range(2, min(columns, 1024) + 1) if columns % count == 0]
    ways = listed((f"--antennas {count} for {columns // count} x {count}" for count in counts), 5)
    return (
        f"give {option('antennas', 1)} for users x BSs, "
        + (f"or as BSs x antennas {ways}, " if ways else "")
        + "or one count per BS; add --axes antenna,user if the users are the columns"
    )


def _choices(variable: Variable) -> str:
    count = len(variable.shape)
    if count < 2:
        return "give an array with an axis over users and one over BSs"
    if variable.levels == ((2,),) and variable.first.kind == "f" and count == 7:
        return "for Sionna RT's real and imaginary parts, call cfr with out_type='numpy'"
    if len(variable.levels) == 1 and min(variable.levels[0]) > 1 and len(variable.levels[0]) == 2:
        examples = ["quadriga", "user,bs,antenna,rx_antenna"]
    elif variable.levels:
        examples = ["bs,user,antenna", "user,bs,antenna", "deepmimo", "quadriga"]
    elif count == 4:
        examples = ["user,bs,antenna,subcarrier", "batch,user,bs,antenna"]
    else:
        examples = ["deepmimo", "sionna-rt", "user,rx_antenna,bs,antenna,subcarrier"]
    others = " or ".join(f"--axes {example}" for example in examples[1:])
    if count == 4 and not variable.levels:
        others += f"; for [draw, user, bs, antenna], {option('draw', 'all')} is enough"
    return f"name the axes in order, as with {option('axes', examples[0])} or {others}"
