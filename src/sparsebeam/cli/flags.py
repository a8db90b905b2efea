"""The flags of `solve` and `front`, in groups. Each is named after the keyword that it sets."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from sparsebeam.problem.limits import LIMITS, Limit

_READING = "Reading the file (an error names the flag that is needed)"
_TARGETS = "Targets and cost"
_ASKED = "Other questions than the least cost"
_GAINS = "From large-scale gains"
_LIMITS = "Limits"
_EFFORT = "Solving"
_ALGORITHM = "Options of --method smoothed-l0, the paper's Algorithm 1"
_OUTPUT = "Output"


def flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def spelled(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


ChannelFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="Complex channels as linear gains, user x BS x antenna unless --axes says "
        "otherwise: MATLAB or Octave .mat of any version, .npy, .npz, HDF5, NetCDF or CSV. "
        "Or large-scale gains, with --mean-gain. Or local beams' mean and variance.",
    ),
]
Method = Annotated[
    str,
    flag(
        _EFFORT,
        "NAME",
        "auto (search, then a bounded try at a proof), exact (runs until proved), search (fast), "
        "smoothed-l0, full-search, full-cooperation, or a baseline: greedy-links, opportunistic, "
        "dynamic-clustering, link-removal, reweighted-l1, or a rule: strongest, dcc, gain-share. "
        "Or your own, as module:function. --sum-rate also has wmmse.",
    ),
]
HoldOut = Annotated[
    int | None,
    flag(
        _EFFORT,
        "N",
        "Design without the last N draws, then try it on those, or from gains on N new ones.",
    ),
]


class Question(NamedTuple):
    admit: Annotated[
        bool,
        flag(_ASKED, None, "If not all users can be served, serve as many as possible.", "--admit"),
    ] = False
    max_min: Annotated[
        bool,
        flag(
            _ASKED,
            None,
            "Raise all targets together as far as the limits allow. Needs a power limit.",
            "--max-min",
        ),
    ] = False
    sum_rate: Annotated[
        bool,
        flag(
            _ASKED,
            None,
            "The highest sum of rates; targets are floors. Needs a power limit.",
            "--sum-rate",
        ),
    ] = False
    weights: Annotated[
        str | None, flag(_ASKED, "LIST", "Of the users' rates in --sum-rate; 1 unless given.")
    ] = None
    fairness: Annotated[
        str | None, flag(_ASKED, "NAME", "sum, or proportional to add up the rates' logarithms.")
    ] = None


class Targets(NamedTuple):
    sinr_db: Annotated[str | None, flag(_TARGETS, "LIST", "SINR target, one or one per user.")] = (
        None
    )
    rate: Annotated[
        str | None, flag(_TARGETS, "LIST", "Or the target in bit/s/Hz: prelog x log2(1 + SINR).")
    ] = None
    prelog: Annotated[
        float | None, flag(_TARGETS, "X", "Share of the time with data; 1, or what pilots leave.")
    ] = None
    noise_dbm: Annotated[
        str | None,
        flag(_TARGETS, "LIST", "Noise power, one or one per user. Required, but -94 for gains."),
    ] = None
    direction: Annotated[
        str, flag(_TARGETS, "WAY", "downlink, or uplink: users send, and BSs combine.")
    ] = "downlink"
    power_weight: Annotated[
        float,
        flag(_TARGETS, "X", "Links that one mW is worth; 0 means fewest links, then least power."),
    ] = 0.1
    conjugate: Annotated[
        bool,
        flag(_TARGETS, None, "A user receives h^H w (MATLAB's h'*w), not h^T w.", "--conjugate"),
    ] = False
    over_draws: Annotated[
        str | None,
        flag(
            _TARGETS,
            "HOW",
            "With several draws, the targets hold on each (the default), or on average: "
            "the use-and-then-forget bound.",
        ),
    ] = None
    pilot_assignment: Annotated[
        str | None,
        flag(
            _EFFORT,
            "LIST",
            "Each user's pilot, from 0, for --mean-gain or --method dcc.",
            "--pilot-assignment",
            "--assignment",
        ),
    ] = None


class Gains(NamedTuple):
    mean_gain: Annotated[
        str | None,
        flag(
            _GAINS,
            "UNIT",
            "linear, db, or loss-db for path loss: FILE holds large-scale gains. Needs --antennas.",
        ),
    ] = None
    precoding: Annotated[
        str | None, flag(_GAINS, "NAME", "l-mmse (the default) or mr at each BS, or central.")
    ] = None
    pilots: Annotated[int | None, flag(_GAINS, "N", "Orthogonal pilots; 10 unless given.")] = None
    block: Annotated[
        int | None, flag(_GAINS, "N", "Symbols in a coherence block; 200 unless given.")
    ] = None
    pilot_power_dbm: Annotated[
        str | None, flag(_GAINS, "LIST", "One or one per user; 20 unless given.")
    ] = None
    user_power_dbm: Annotated[
        str | None, flag(_GAINS, "LIST", "The powers that shape l-mmse; the pilots' unless given.")
    ] = None
    draws: Annotated[
        int | None, flag(_GAINS, "N", "Fading draws, made from --seed; 1000 unless given.")
    ] = None


def _limit_flag(limit: Limit) -> Any:
    panel = _TARGETS if "cost" in limit.traits else _LIMITS
    if limit.axes:
        metavar = {1: "LIST", 2: "TABLE"}.get(len(limit.axes), "FILE")
        return Annotated[str | None, flag(panel, metavar, limit.help)]
    return Annotated[limit.kind | None, flag(panel, "N" if limit.kind is int else "X", limit.help)]


def _optional_group(name: str, fields: dict[str, Any]) -> Any:
    group: Any = NamedTuple(name, fields.items())  # type: ignore[misc]  # known only at run time
    group.__new__.__defaults__ = (None,) * len(fields)
    return group


_CsiErrorDb = Annotated[
    str | None,
    flag(_LIMITS, "LIST", "That variance over each link's gain, such as -20; one or per user."),
]


def _limit_flags() -> dict[str, Any]:
    fields = {}
    for name, limit in LIMITS.items():
        fields[name] = _limit_flag(limit)
        if name == "csi_error_var":  # Its other form, whose help refers to this one.
            fields["csi_error_db"] = _CsiErrorDb
    return fields


Limits: Any = _optional_group("Limits", _limit_flags())


class Layout(NamedTuple):
    var: Annotated[
        str | None, flag(_READING, "NAME", "The variable to read, such as H or data.H.")
    ] = None
    axes: Annotated[
        str | None,
        flag(
            _READING,
            "NAMES",
            "The order of the axes, such as antenna,user,bs, or a preset: sionna-rt, sionna, "
            "deepmimo, quadriga.",
        ),
    ] = None
    antennas: Annotated[
        str | None,
        flag(
            _READING,
            "COUNTS",
            "Antennas per BS, such as 2 or 4,2,2: for gains, or to split a matrix's columns.",
        ),
    ] = None
    subcarrier: Annotated[
        str | None,
        flag(
            _READING,
            "WHICH",
            "The subcarrier to use; 0 unless given. With all, or a range such as 0:6 (0 to 5), "
            "one set of links serves them all, as draws.",
        ),
    ] = None
    rx_antenna: Annotated[
        int | None, flag(_READING, "N", "The users' antenna to use, where they have several.")
    ] = None
    time_step: Annotated[
        str | None, flag(_READING, "WHICH", "The same for time steps or symbols.")
    ] = None
    batch: Annotated[str | None, flag(_READING, "WHICH", "The same for a batch's entries.")] = None
    draw: Annotated[
        str | None, flag(_READING, "WHICH", "The same for fading draws, or realizations.")
    ] = None
    table_axes: Annotated[
        str | None,
        flag(_READING, "NAMES", "user,bs or bs,user: the rows and columns of a TABLE."),
    ] = None


class Source(NamedTuple):
    """All that defines the problem."""

    file: Path
    layout: Layout
    targets: Targets
    gains: Gains
    limits: Limits
    question: Question = Question()


class Effort(NamedTuple):
    time_limit: Annotated[
        float | None, flag(_EFFORT, "SECONDS", "Then return the best so far, as Ctrl-C does.")
    ] = None
    node_limit: Annotated[int | None, flag(_EFFORT, "N", "Most nodes of branch and bound.")] = None
    seed: Annotated[int, flag(_EFFORT, "N", "Seed of the random choices.")] = 0
    threads: Annotated[int, flag(_EFFORT, "N", "The result is the same for any count.")] = 1


class MethodOptions(NamedTuple):
    size: Annotated[
        int | None, flag(_EFFORT, "Q", "BSs a user in --method strongest; the best unless given.")
    ] = None
    share: Annotated[
        float | None,
        flag(_EFFORT, "X", "Share of a user's gain in --method gain-share; 0.95 unless given."),
    ] = None
    theta1: Annotated[
        float | None, flag(_ALGORITHM, "X", "First theta, over the largest starting amplitude.")
    ] = None
    eta: Annotated[float | None, flag(_ALGORITHM, "X", "Factor that lowers theta.")] = None
    theta_min: Annotated[float | None, flag(_ALGORITHM, "X", "Last theta, as --theta1.")] = None
    tau: Annotated[
        float | None, flag(_ALGORITHM, "X", "Theta falls once a step gains under tau x theta.")
    ] = None
    mu: Annotated[float | None, flag(_ALGORITHM, "X", "Step size over theta squared.")] = None
    rho: Annotated[float | None, flag(_ALGORITHM, "X", "Size of the perturbation.")] = None
    backend: Annotated[
        str | None, flag(_ALGORITHM, "NAME", "compiled, or conic for the paper's SDPs in CVXPY.")
    ] = None


class Output(NamedTuple):
    out: Annotated[
        Path | None, flag(_OUTPUT, "FILE", "Save the result as .mat, .npz, .json or .csv.")
    ] = None
    plot: Annotated[Path | None, flag(_OUTPUT, "FILE", "Draw it as .png, .pdf or .svg.")] = None
    json: Annotated[
        bool, flag(_OUTPUT, None, "Print one JSON object in place of the report.", "--json")
    ] = False


Positions = Annotated[
    Path | None,
    flag(
        _OUTPUT,
        "FILE",
        "bs_pos and ue_pos in metres, which turn the picture from a link matrix into a map. "
        "NAME_pos.npz beside the channels is found by itself.",
    ),
]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a NamedTuple parameter as a flag, for commands to share."""
    declared = inspect.signature(command).parameters
    groups = {
        name: each.annotation
        for name, each in declared.items()
        if "_fields" in vars(each.annotation)
    }
    parameters = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, each in declared.items()
        for field in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [each]
        )
    ]

    @functools.wraps(command)
    def ungrouped(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(*(values.pop(field) for field in group._fields))
        command(**values)

    vars(ungrouped)["__signature__"] = inspect.Signature(parameters)
    ungrouped.__annotations__ = {each.name: each.annotation for each in parameters}
    return ungrouped
