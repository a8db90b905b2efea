"""Find the network in a file: choose the variable and its layout, and say what is doubtful."""

import re

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts import hints
from sparsebeam.io.layouts.axes import PRESETS, STANDARD, UNUSED, Names, Request, is_network, splits
from sparsebeam.io.layouts.deepmimo import deepmimo_names, pairs_in, with_grids_joined
from sparsebeam.io.layouts.layout import Layout, match
from sparsebeam.io.layouts.variables import Variable, beside, choose
from sparsebeam.io.tree import Cells, Node, Values
from sparsebeam.io.wording import Account, listed, option, sizes
from sparsebeam.problem import checks as _checks

_DELAYS = r"(?i)(?<![a-z])(taus?|toa)(?![a-z])|delays?(_[mun]?s)?$"
_QUADRIGA = (
    "it is in QuaDRiGa's own format, with the paths of one link in each variable: load it there, "
    "save H{k, n} = c(k, n).fr(bandwidth, carriers), and give --axes quadriga"
)
_CONFIRM = ": name it with --axes (axes=)"
_MEAN_GAINS = "give --mean-gain linear|db, or in Python use sparsebeam.load_gains"


def find_layout(root: Node, request: Request, account: Account, stack: bool = False) -> Layout:
    variable = _find_variable(root, request, account)
    names, doubt = _asked_names(variable, request), ""
    assumed = names is None and not any(variable.first.axes[:1])
    if names is None and len(variable.shape) in (5, 6) and pairs_in(root):
        names = deepmimo_names(variable)
    elif names is None:
        names, doubt = _default_names(variable, request, stack)
    if is_deepmimo := names == deepmimo_names(variable):
        variable = with_grids_joined(variable, pairs_in(root, is_deepmimo), account)
    try:
        layout = match(variable, names)
    except InputError as error:
        raise InputError(f"{error}: {hints.remedy(variable, request)}") from None
    if hints.lacks_rx_antenna(layout, request):
        raise _several_antennas(layout, request)
    account.note(f"{layout}" + ", assumed; --axes (axes=) names another" * (assumed and not doubt))
    if doubt:
        account.doubt(doubt)
    _explain(layout, request, account)
    if is_deepmimo and "subcarrier" in names:
        account.note("DeepMIMO divides powers by its number of subcarriers: give the noise of one")
    return layout


def _find_variable(root: Node, request: Request, account: Account) -> Variable:
    fields = getattr(root, "fields", ())
    if "ChannelDims" in fields or any(re.match(r"(?i)channel_\d+_coeff", key) for key in fields):
        if not request.var:
            raise InputError(_QUADRIGA)
        account.doubt(_QUADRIGA)
    variable = choose(root, request.var, _likely_channels, account)
    if variable.first.kind == "b":
        raise InputError(f"{variable} holds True and False: give complex gains")
    delays = [one.shape for one in beside(root, variable, _DELAYS) if one.first.kind != "c"]
    return variable._replace(delays=max(delays, key=len, default=()))


def _several_antennas(layout: Layout, request: Request) -> InputError:
    variable, count = layout.variable, layout.size_of["rx_antenna"]
    choice = f"{option('rx_antenna', 0)} to {count - 1}, for {hints.outcome(layout, request)}"
    text = f"each user has {count} antennas in the {layout}: choose one, from {choice}"
    others = (names for names in hints.common(variable) if names != layout.names)
    is_sionnas = layout.names in (PRESETS["sionna-rt"], PRESETS["sionna"])
    if is_sionnas and (found := hints.offers(variable, request, others)):
        text = f"{variable} can be read in two ways: {text}; or in another order, with {found}"
    return InputError(text)


def _explain(layout: Layout, request: Request, account: Account) -> None:
    if added := [name for name in layout.added if name != UNUSED]:
        expected = layout.levels or (added == ["antenna"] and request.antennas == (1,))
        say = account.note if expected else account.doubt
        say(f"{layout.variable.label} stores no axis for {listed(added)}: taken as of size 1")
    if "cell" in layout.names:
        account.note(f"users are numbered cell after cell, {layout.size_of['user']} in each")
    if "path" in layout.names:
        is_asked = "path" in (request.names or layout.variable.first.axes)
        say = account.note if is_asked else account.doubt
        say("the paths of this impulse response are summed, which gives the channel at the carrier")
    if paths := hints.as_paths(layout):
        hint = f"sum its paths with {option('axes', ','.join(paths))}"
        account.doubt(f"delays lie beside it, so it looks like an impulse response: {hint}")


def doubt_real_values(values: Values, layout: Layout, request: Request, account: Account) -> None:
    """Channels have phases. Real numbers are more often mean gains, or parts side by side."""
    if not values.any() or (values.dtype.kind == "c" and values.imag.any()):
        return
    low, high = float(values.real.min()), float(values.real.max())
    start = "every value is real, and is read as an amplitude"
    if max(-low, high) <= 10 and np.array_equal(values, values.real.round()):
        account.note(f"{start}, not a power")  # An example that was typed by hand.
    elif low >= 0 or (high <= 0 and low < -20):
        sign = "negative, like powers" if low >= 0 else "positive, like gains in dB"
        account.doubt(f"{start}, but none is {sign}; for large-scale gains, {_MEAN_GAINS}")
    else:
        pairs = hints.with_parts(layout.variable, layout.names)
        if found := hints.offers(layout.variable, request, pairs):
            start += f"; for real and imaginary parts, give {found}"
        account.doubt(start + f"; for large-scale gains in dB, {_MEAN_GAINS}" * (high - low > 10))


def _likely_channels(found: list[Variable]) -> list[Variable]:
    """Leave out settings, masks and delays; real tables yield to a complex one."""
    numbers = [one for one in found if one.first.kind in "fc"]
    numbers = [one for one in numbers if one.first.kind == "c" or not re.search(_DELAYS, one.name)]
    tables = [variable for variable in numbers if variable.long_axes >= 2]
    complex_ones = [variable for variable in numbers if variable.first.kind == "c"]
    if any(variable.first.kind == "c" for variable in tables):
        return [x for x in tables if x.first.kind == "c" or (x.long_axes > 2 and not x.levels)]
    return [*(one for one in complex_ones if one.long_axes or not tables), *tables] or numbers


def checked(values: Values) -> Values:
    """A writable complex128 copy of the channels, refused if a value is not finite."""
    with np.errstate(all="ignore"):
        channels = _checks.channel_array(values, None)[0]
    channels.setflags(write=True)
    return channels


def _asked_names(variable: Variable, request: Request) -> Names | None:
    """Those that the user gave, or else those that the file states."""
    axes, names = variable.first.axes, request.names
    known = tuple(filter(None, axes))
    stated = known if len(set(known)) == len(variable.shape) and is_network(known) else None
    if stated and variable.first.antennas:
        if names and set(names) != set(stated):
            raise InputError(f"the table has the columns {listed(known)}: leave out --axes (axes=)")
        return stated
    if request.preset == "quadriga" and not variable.levels:
        raise InputError(f"quadriga is a cell array of fr(), and {variable} is not: name its axes")
    if request.preset != "deepmimo":
        return names or stated
    if not variable.levels and len(variable.shape) == 4 and not variable.first.matlab:
        raise InputError(f"{variable} lacks the axis over BSs: give a list with an array per BS")
    return deepmimo_names(variable)


def _default_names(variable: Variable, request: Request, stack: bool) -> tuple[Names, str]:
    """The names, and a warning if files of this shape often have another order."""
    shape, stack = variable.shape, stack or "draw" in request.picks
    if isinstance(variable.node, Cells) and (found := _for_cells(variable, variable.node, stack)):
        return found
    if len(shape) == 2 and (request.antennas or shape[1] == 1):
        is_by_bs = variable.first.axes[:1] == ("bs",)
        return ("antenna", "user") if is_by_bs else ("user", "antenna"), ""
    if len(shape) == 2:
        gains = f"; for large-scale gains, {_MEAN_GAINS}" * (variable.first.kind != "c")
        raise InputError(
            f"{variable} can be read in several ways: for {shape[0]} users, {splits(shape[1])}; "
            f"add --axes antenna,user if its columns are {shape[1]} users{gains}"
        )
    by_count = {3 + stack: ("draw", *STANDARD), 3: STANDARD}
    names = (by_count | {6: PRESETS["sionna-rt"], 7: PRESETS["sionna"]}).get(len(shape))
    if not names or variable.levels or not hints.agree(variable.first.axes, names):
        raise InputError(f"{variable} has no default layout: {hints.remedy(variable, request)}")
    if len(shape) < 6:
        return names, f"the order [{', '.join(names)}] is assumed{_CONFIRM}"
    doubt = "the six axes are assumed to be sionna-rt; for DeepMIMO's, give --axes deepmimo"
    return names, doubt * (len(shape) == 6 and shape[1] > 1)


def _for_cells(variable: Variable, node: Cells, stack: bool) -> tuple[Names, str] | None:
    outer, inner = sum(variable.levels, ()), variable.first.shape
    nested_cells = node.matlab and len(variable.levels) > 1
    if len(outer) == 2 and sum(size > 1 for size in inner) <= 1 and not nested_cells:
        doubt = f"the {sizes(outer)} cell array is taken as {{user, bs}}{_CONFIRM}"
        return STANDARD, doubt * (node.matlab and max(outer) > 1)
    if len(outer) != 1 or node.matlab:
        return None
    if len(inner) == 2:
        doubt = f"the list is taken as one [user, antenna] array per BS{_CONFIRM}"
        return ("bs", "user", "antenna"), doubt
    if stack and len(inner) == 3:
        return ("draw", *STANDARD), ""
    return (deepmimo_names(variable), "") if len(inner) in (4, 5) else None
