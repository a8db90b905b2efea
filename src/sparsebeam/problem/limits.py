"""One description of each optional limit or cost of a `Problem`.

`Problem`, the check of a design, the searches' `Goal`, the command's flags, the studies, the plots
and the table of methods all read it. It imports no NumPy, so that `--help` is quick.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, get_args

SINR_DB_RANGE = (-100.0, 100.0)
DBM_RANGE = (-1000.0, 1000.0)

Axis = Literal["user", "bs", "antenna"]
Direction = Literal["downlink", "uplink"]
OverDraws = Literal["each", "average"]
Spelling = Callable[[str], str]  # of a keyword in a message: as it is, or as a flag

# `methods/table.py` gives each method its family.
Family = Literal[
    "combinatorial",  # searches over all choices of links
    "baseline",  # follows a fixed rule, and finds the least power on each topology that it meets
    "smoothing",  # the paper's Algorithm 1
]

Trait = Literal[
    "cost",  # enters the objective; its default throughout is the same as not giving it
    "limits_power",
    "limits_links",  # rules out some choices of links, whatever their power
    "link_budget",  # links that are each allowed can break it together, as in full cooperation
    "limits_rates",  # only a question that chooses the rates can honour it
    "couples_users",  # users compete for it at a BS, which makes a search slower
    "channel_error",  # part of the signal model, which `Moments` already hold
]


class Usage(NamedTuple):
    """What the limits read of a design, as arrays."""

    links: Any  # bool [user, bs]
    link_load: Any  # [user]; None is 1 for all
    power_mw: Any = None  # of each sender: [bs] in the downlink, [user] in the uplink
    rates: Any = None  # [user]: those carried, in bit/s/Hz


def _bs_loads(design: Usage) -> Any:
    return design.links.sum(axis=0) if design.link_load is None else design.link_load @ design.links


class Limit(NamedTuple):
    """A keyword of `Problem`, which is also a flag and a key of a study's [problem]."""

    name: str
    axes: tuple[Axis, ...]  # its shape; () is one number
    label: str  # on a plot's axis
    unit: str  # empty for a pure number
    help: str  # of the flag
    example: Any  # can be met at 3x2x3 with gains and noise of 1; studies warm up on it
    traits: tuple[Trait, ...] = ()
    kind: type = float  # int for a count, bool for a mask over the links, complex for matrices
    range: tuple[float, float] = (0.0, 1e100)
    heading: str = ""  # of its column in the report's table of BSs, if it is per BS
    direction: Direction | None = None  # the only one in which it has a meaning
    # The check: a design breaks the limit where `used(design)` is above `linear(value)`.
    used: Callable[[Usage], Any] | None = None
    room: float = 0.0  # a share of the limit, for the rounding of a sum such as 0.1 + 0.2
    violation: str = "{who} is {amount} over {name} = {limit:g}"
    goal_field: str = ""  # the field of the searches' `Goal` that holds `linear(value)`
    # The linear value where it is not given. Where that is infinite, users may give inf too.
    default: float = math.inf

    @property
    def families(self) -> tuple[Family, ...]:
        """The methods that honour it; the others refuse it."""
        if "limits_rates" in self.traits:
            return ()
        if "link_budget" in self.traits:  # The others start from full cooperation.
            return ("combinatorial",)
        is_papers = "limits_power" in self.traits and self.direction != "uplink"
        return get_args(Family) if is_papers else ("combinatorial", "baseline")

    def linear(self, value: Any) -> Any:
        """A problem's value in the unit of `used`: mW for dBm, and the default for None."""
        if value is None:
            return self.default
        if self.unit == "dBm":
            return 10.0 ** (value / 10.0)
        return value * (1 + self.room) if self.room else value


# In the order of `Problem`'s keywords, which is also that of `Problem.limits`.
_ENTRIES = (
    Limit(
        name="max_power_dbm",
        axes=(),
        label="Limit on total power",
        unit="dBm",
        help="Most power in total.",
        example=30.0,
        traits=("limits_power",),
        range=DBM_RANGE,
        used=lambda design: design.power_mw.sum(),
        goal_field="power_cap_mw",
    ),
    Limit(
        name="bs_max_power_dbm",
        axes=("bs",),
        label="Power limit per BS",
        unit="dBm",
        help="Most power of a BS, one or one per BS; inf for none.",
        example=(0.0, 30.0, 30.0),
        traits=("limits_power", "couples_users"),
        range=DBM_RANGE,
        heading="Limit (dBm)",
        direction="downlink",
        used=lambda design: design.power_mw,
        goal_field="bs_limit_mw",
    ),
    Limit(
        name="link_load",
        axes=("user",),
        label="Load of a link",
        unit="load",
        help="Cost and backhaul load of a link, per user; 1 unless given.",
        example=(1.0, 2.0, 1.0),
        traits=("cost",),
        range=(1e-30, 1e30),
        goal_field="link_load",
        default=1.0,
    ),
    Limit(
        name="bs_max_load",
        axes=("bs",),
        label="Backhaul capacity per BS",
        unit="load",
        help="Backhaul capacity in the unit of --link-load, one or one per BS.",
        example=3.0,
        traits=("limits_links", "link_budget", "couples_users"),
        heading="Capacity",
        used=_bs_loads,
        room=1e-12,
        goal_field="bs_capacity",
    ),
    Limit(
        name="allowed_links",
        axes=("user", "bs"),
        label="Allowed links",
        unit="",
        help="1 where a BS may serve a user, else 0.",
        example=((True, True, False), (True, True, True), (True, True, True)),
        traits=("limits_links",),
        kind=bool,
        used=lambda design: design.links,
        violation="BS {bs} serves user {user}, against {name}",
        default=True,
    ),
    Limit(
        name="csi_error_var",
        axes=("user", "bs"),
        label="Channel error variance",
        unit="power gain",
        help="Variance per antenna of the channel error, one or one per link.",
        example=1e-3,
        traits=("channel_error",),
        range=(0.0, 1e200),
        default=0.0,
    ),
    Limit(
        name="bs_cost",
        axes=("bs",),
        label="Cost of an active BS",
        unit="",
        help="Cost of a BS that carries any link, one or one per BS.",
        example=1.0,
        traits=("cost",),
        heading="Cost",
        default=0.0,
    ),
    Limit(
        name="link_weight",
        axes=(),
        label="Link weight",
        unit="",
        help="Factor on the links' load in the objective; 1 unless given, and it may be 0.",
        example=0.5,
        traits=("cost",),
        default=1.0,
    ),
    Limit(
        name="max_active_bs",
        axes=(),
        label="Most active BSs",
        unit="BSs",
        help="Most BSs that carry any link.",
        example=3,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        used=lambda design: design.links.any(axis=0).sum(),
    ),
    Limit(
        name="max_links_per_user",
        axes=("user",),
        label="Most links per user",
        unit="links",
        help="Most BSs that serve a user, one or one per user.",
        example=2,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        used=lambda design: design.links.sum(axis=1),
    ),
    Limit(
        name="max_links",
        axes=(),
        label="Most links in all",
        unit="links",
        help="Most links in all.",
        example=7,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        used=lambda design: design.links.sum(),
        goal_field="max_links",
    ),
    Limit(
        name="user_max_power_dbm",
        axes=("user",),
        label="Power limit per user",
        unit="dBm",
        help="In the uplink, most power of a user, one or one per user; inf for none.",
        example=30.0,
        traits=("limits_power",),
        range=DBM_RANGE,
        direction="uplink",
        used=lambda design: design.power_mw,
        goal_field="user_limit_mw",
    ),
    Limit(
        name="csi_error_cov",
        axes=("user", "bs", "antenna", "antenna"),
        label="Channel error covariance",
        unit="power gain",
        help="Covariance of the channel error, as user x BS x antenna x antenna.",
        example=((((1e-3, 5e-4j), (-5e-4j, 1e-3)),),),
        traits=("channel_error",),
        kind=complex,
        default=0.0,
    ),
    Limit(
        name="bs_max_rate",
        axes=("bs",),
        label="Backhaul rate per BS",
        unit="bit/s/Hz",
        help="For --sum-rate, most bit/s/Hz of a BS's users together, one or one per BS.",
        example=12.0,
        traits=("limits_rates",),
        heading="Backhaul (bit/s/Hz)",
        used=lambda design: design.rates @ design.links,
        room=1e-9,
    ),
)
LIMITS = {limit.name: limit for limit in _ENTRIES}
ONLY_FOR_SUM_RATE = (
    "this question cannot honour bs_max_rate, as it does not choose the rates: ask max_sum_rate, "
    "or give the targets' rates as link_load and the backhaul as bs_max_load"
)


def with_trait(trait: Trait, names: Iterable[str]) -> list[str]:
    """Those of `names`, such as `problem.limits`, that have the trait."""
    return [name for name in names if trait in LIMITS[name].traits]


def examples(names: Iterable[str]) -> dict[str, Any]:
    """Keywords of a `Problem` that has these limits, with the direction that they need."""
    limits = [LIMITS[name] for name in names]
    keywords = {limit.name: limit.example for limit in limits}
    if any(limit.direction == "uplink" for limit in limits):
        keywords["direction"] = "uplink"
    return keywords


def is_table(keyword: str) -> bool:
    """Whether this keyword of `Problem` has rows and columns."""
    return keyword in LIMITS and len(LIMITS[keyword].axes) == 2
