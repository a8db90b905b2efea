"""Layouts to offer: only those that the file supports, each with the network that it gives."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import PRESETS, Names, Request, axis_named
from sparsebeam.io.layouts.deepmimo import deepmimo_names
from sparsebeam.io.layouts.layout import Layout, gather, match
from sparsebeam.io.layouts.picks import select
from sparsebeam.io.layouts.variables import Variable
from sparsebeam.io.wording import Account, network_size, option

_COMMON = """
    user,antenna  antenna,user  user,bs  bs,user
    user,bs,antenna  bs,user,antenna  bs,antenna,user  user,antenna,bs  quadriga
    user,bs,antenna,subcarrier  bs,user,antenna,subcarrier  draw,user,bs,antenna
    user,bs,antenna,antenna  antenna,user,cell,bs  user,bs,antenna,draw  bs,antenna,user,draw
    user,bs,rx_antenna,antenna  deepmimo  user,rx_antenna,bs,antenna,subcarrier  sionna-rt  sionna
    bs,antenna,user,rx_antenna,time_step,subcarrier
    batch,bs,antenna,user,rx_antenna,time_step,subcarrier
"""  # The last two are Sionna's in the uplink, where the BSs receive.


def remedy(variable: Variable, request: Request) -> str:
    """For a variable whose axes have no names that fit."""
    if len(variable.shape) < 2:
        return "give an array with an axis over users and one over BSs"
    if variable.levels == ((2,),) and variable.first.kind == "f" and len(variable.shape) == 7:
        return "for Sionna RT's real and imaginary parts, call cfr with out_type='numpy'"
    found = offers(variable, request, [*with_parts(variable), *common(variable)])
    text = "name its axes in order with --axes (axes=)" + f", such as {found}" * bool(found)
    if "--axes draw,user,bs,antenna " in found and not variable.levels:
        text += f"; for [draw, user, bs, antenna], {option('draw', 'all')} is enough"
    return text


def common(variable: Variable) -> Iterator[Names]:
    """A tool's preset only where the cells are arranged as that tool arranges them."""
    tools = ["sionna-rt", "sionna", "deepmimo"] if not variable.levels else ["quadriga"]
    if variable.levels and sum(size > 1 for size in variable.levels[0]) < 2:
        tools = ["deepmimo", *tools * (len(variable.levels) == 1)]
    presets = PRESETS | {"deepmimo": deepmimo_names(variable)}
    for text in _COMMON.split():
        if text in tools or text not in presets:
            yield presets.get(text, tuple(text.split(",")))


def with_parts(variable: Variable, matrix: Names = ()) -> Iterator[Names]:
    """An axis of size 2 as the two parts; or the columns of a `matrix`, in turn or in halves."""
    places = [(matrix, 2), (matrix, 1)] * (len(matrix) == len(variable.shape) == 2)
    for names in common(variable):
        if len(names) < len(variable.shape):
            places += [(names, at) for at in (len(names), *range(len(names)))]
    for names, at in places if variable.first.kind != "c" else ():
        yield (*names[:at], "complex", *names[at:])


def offers(variable: Variable, request: Request, choices: Iterable[Names]) -> str:
    """The first four different readings, those last that need a choice of the user's antenna."""
    found: dict[Names, str] = {}
    presets = {own: text for text, own in PRESETS.items()} | {deepmimo_names(variable): "deepmimo"}
    for names in choices:
        with suppress(InputError):
            layout = match(variable, names := as_paths(match(variable, names)) or names)
            text = presets.get(names, ",".join(names))
            long_axes = tuple(name for name, size in layout.size_of.items() if size > 1)
            if long_axes not in found and _is_supported(layout, text in PRESETS):
                flag = " --rx-antenna 0" * lacks_rx_antenna(layout, request)
                found[long_axes] = f"--axes {text}{flag} ({outcome(layout, request)})"
    return " or ".join(sorted(found.values(), key=lambda offer: "--rx-antenna" in offer)[:4])


def _is_supported(layout: Layout, is_preset: bool) -> bool:
    """A layout would load as well with an added axis, or with a row of cells as one user's."""
    variable, outer = layout.variable, layout.names[: len(sum(layout.levels, ()))]
    row_as_table = any(len(level) > 1 and 1 in level for level in layout.levels)
    if row_as_table or (layout.added and not (is_preset and outer)):
        return False
    stated = variable.first.axes
    if len(variable.levels) == 2:  # As in dataset{n}.user{k}.channel.
        field = axis_named(f".{variable.name.replace('/', '.')}".split(".")[-2])
        stated = {"user": ("bs", "user"), "bs": ("user", "bs")}.get(field or "", ())
    return agree(stated, layout.names) and not {"antenna", "rx_antenna"} & set(outer)


def agree(stated: Iterable[str | None], names: Names) -> bool:
    """Whether `names` keep those axes that the file names. A matrix names only its rows."""
    pairs = zip(stated, names, strict=False)
    return len(names) < 3 or all(own in (None, name) for own, name in pairs)


def lacks_rx_antenna(layout: Layout, request: Request) -> bool:
    return layout.size_of.get("rx_antenna", 1) > 1 and "rx_antenna" not in request.picks


def outcome(layout: Layout, request: Request) -> str:
    """Its numbers of users, BSs and antennas, or an `InputError` if it cannot be read."""
    size_of = layout.size_of
    chosen = select(size_of, request.picks, "", Account())
    antennas = (size_of.get("antenna", 1),) * size_of.get("bs", 1)
    if layout.levels or request.antennas or "bs" not in size_of:  # Only then do the values matter.
        antennas = gather(layout, request, chosen, Account())[1]
    return network_size(size_of["user"] * size_of.get("cell", 1), antennas)


def as_paths(layout: Layout) -> Names | None:
    """The names for an impulse response, if an axis is as long as the paths of the delays."""
    size_of = layout.size_of
    paths = Counter(layout.variable.delays) - Counter([1, size_of["user"], size_of.get("bs", 1)])
    others = [name for name in layout.names if name in ("time_step", "subcarrier")]
    for axis in () if "path" in size_of else others or ["antenna"]:
        if size_of.get(axis, 1) > 1 and size_of[axis] in paths:
            renamed = {"subcarrier": "time_step"} | {axis: "path"}
            return tuple(renamed.get(name, name) for name in layout.names)
    return None
