"""Which names a variable's axes have when none are given, and what to offer when none fit."""

from collections.abc import Iterator
from dataclasses import replace

from sparsebeam.errors import InputError
from sparsebeam.io.axes import DEEPMIMO, FLAT, PRESETS, STANDARD, Names, Request, splits
from sparsebeam.io.layout import gather, match
from sparsebeam.io.picks import by_axis, select
from sparsebeam.io.tree import Cells
from sparsebeam.io.variables import Variable
from sparsebeam.io.wording import Account, option, sizes

_COMMON = (
    "user,bs",
    "bs,user",
    "user,bs,antenna",
    "bs,user,antenna",
    "bs,antenna,user",
    "user,antenna,bs",
    "user,bs,antenna,subcarrier",
    "draw,user,bs,antenna",
    "antenna,user,cell,bs",
    "user,bs,antenna,draw",
    "bs,antenna,user,draw",
    "user,bs,antenna,rx_antenna",
    "user,bs,rx_antenna,antenna",
    "deepmimo",
    "user,rx_antenna,bs,antenna,subcarrier",
    "quadriga",
    "sionna-rt",
)


def asked_names(variable: Variable, request: Request) -> Names | None:
    """Those that the user gave, or else those that the file states."""
    stated, names = variable.first.axes, request.names
    if stated and variable.first.antennas:
        if names is not None and set(names) != set(stated):
            raise InputError(
                f"the table has the columns {', '.join(stated)}: leave out --axes (axes=)"
            )
        return stated
    if request.preset == "quadriga" and not variable.levels:
        raise InputError(
            f"the quadriga layout is a {{user, bs}} cell array of fr() results, but {variable} is "
            "one array; name its axes, as with "
            + option("axes", "rx_antenna,antenna,subcarrier,time_step,user,bs")
        )
    if request.preset != "deepmimo":
        return names or stated
    if not variable.levels and len(variable.shape) == 4 and not variable.first.matlab:
        raise InputError(
            f"{variable} lacks the axis over BSs: give one array per BS, in a list or stacked"
        )
    return deepmimo_names(variable)


def deepmimo_names(variable: Variable) -> Names:
    timed = len(variable.first.shape) == (5 if variable.levels else 6)
    return DEEPMIMO[timed]


def default_names(variable: Variable, request: Request, stack: bool) -> tuple[Names, str]:
    """The names, and a warning if files of this shape often have another order."""
    shape, stack = variable.shape, stack or "draw" in request.picks
    if isinstance(variable.node, Cells) and (found := _for_cells(variable, variable.node, stack)):
        return found
    if len(shape) == 2 and (request.antennas or shape[1] == 1):
        return (FLAT[::-1] if variable.first.rows == "bs" else FLAT), ""
    if len(shape) == 2:
        raise InputError(
            f"{variable} can be read in several ways: {splits(shape[1])}; "
            "add --axes antenna,user if the users are the columns"
        )
    if not variable.levels and len(shape) in (3, 3 + stack):
        names = ("draw", *STANDARD)[-len(shape) :]
        return names, (
            f"the order of the axes is assumed to be [{', '.join(names)}]: "
            f"confirm it with {option('axes', ','.join(names))}, or name another"
        )
    if variable.levels or len(shape) not in (6, 7):
        raise InputError(f"{variable} has no default layout: {offer(variable, request)}")
    if len(shape) == 7 or shape[1] == 1:
        return PRESETS["sionna" if len(shape) == 7 else "sionna-rt"], ""
    other = f"for DeepMIMO's entries with a time axis, give {option('axes', 'deepmimo')}"
    if "rx_antenna" not in request.picks:
        raise InputError(
            f"{variable} can be read in two ways: if it is Sionna RT's, each user has {shape[1]} "
            f"antennas, so choose one from {option('rx_antenna', 0)} to {shape[1] - 1}; {other}"
        )
    return PRESETS["sionna-rt"], f"the six axes are assumed to be sionna-rt; {other}"


def _for_cells(variable: Variable, node: Cells, stack: bool) -> tuple[Names, str] | None:
    outer, inner = sum(variable.levels, ()), variable.first.shape
    nested_cells = node.matlab and len(variable.levels) > 1
    if len(outer) == 2 and sum(size > 1 for size in inner) <= 1 and not nested_cells:
        return STANDARD, (
            f"the {sizes(outer)} cell array is taken as {{user, bs}}: confirm it with "
            f"{option('axes', 'user,bs,antenna')}, or name another order"
        ) * (node.matlab and max(outer) > 1)
    if len(outer) != 1 or node.matlab:
        return None
    if len(inner) == 2:
        return ("bs", "user", "antenna"), (
            "the list is taken as one [user, antenna] array per BS; axes='bs,user,antenna' "
            "confirms that, and axes='user,bs,antenna' takes it as one array per user"
        )
    if stack and len(inner) == 3:
        return ("draw", *STANDARD), ""
    return (deepmimo_names(variable), "") if len(inner) in (4, 5) else None


def offer(variable: Variable, request: Request) -> str:
    """The remedy for a variable whose axes have no names that fit."""
    count = len(variable.shape)
    if count < 2:
        return "give an array with an axis over users and one over BSs"
    if variable.levels == ((2,),) and variable.first.kind == "f" and count == 7:
        return "for Sionna RT's real and imaginary parts, call cfr with out_type='numpy'"
    choices = [f"--axes {choice}" for choice in _that_load(variable, request)][:4]
    remedy = "name its axes in order with --axes (axes=)" + ", such as " * bool(choices)
    if count == 4 and not variable.levels:
        choices.append(f"for [draw, user, bs, antenna] just {option('draw', 'all')}")
    return remedy + " or ".join(choices)


def _that_load(variable: Variable, request: Request) -> Iterator[str]:
    """The common layouts that have as many axes and can be read, with the flags that they need."""
    for choice in _COMMON:
        preset = choice if choice in PRESETS else None
        trial = replace(request, names=PRESETS.get(choice, tuple(choice.split(","))), preset=preset)
        try:
            layout = match(variable, asked_names(variable, trial) or ())
            # It would load as well with an added axis, or with a row of cells as one user's.
            row_as_table = any(len(level) > 1 and 1 in level for level in layout.levels)
            if row_as_table or (layout.added and not (preset and variable.levels)):
                continue
            needs = layout.size_of.get("rx_antenna", 1) > 1 and "rx_antenna" not in request.picks
            picks = {"rx_antenna": 0} | by_axis(request.picks, layout.size_of)
            chosen = select(layout.size_of, picks, "", Account())
            if variable.levels or request.antennas:  # Only then can the values be in the way.
                gather(layout, trial, chosen, Account())
        except InputError:
            continue
        yield choice + " --rx-antenna 0" * needs
