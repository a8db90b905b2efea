"""One description of each optional limit or cost of a `Problem`.

`Problem`'s checks, the command's flags, the studies and the table of methods all read it.
It imports no NumPy, so that `--help` is quick.
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

DBM_RANGE = (-1000.0, 1000.0)

Axis = Literal["user", "bs"]

# `methods/table.py` gives each method its family.
Family = Literal[
    "combinatorial",  # searches over all choices of links
    "baseline",  # follows a fixed rule, and finds the least power on each topology that it meets
    "smoothing",  # the paper's Algorithm 1
]
_EVERY_FAMILY: tuple[Family, ...] = ("combinatorial", "baseline", "smoothing")

Trait = Literal[
    "cost",  # enters the objective
    "limits_power",
    "limits_links",  # rules out some choices of links, whatever their power
    "link_budget",  # links that are each allowed can break it together, as in full cooperation
    "couples_users",  # users compete for it at a BS, which makes a search slower
]


class Limit(NamedTuple):
    """A keyword of `Problem`, which is also a flag and a key of a study's [problem]."""

    name: str
    axes: tuple[Axis, ...]  # its shape; () is one number
    unit: str  # empty for a pure number
    help: str  # of the flag
    families: tuple[Family, ...]  # the methods that honour it; the others refuse it
    example: Any  # can be met by 3 users and 3 BSs at gains and noise of 1; studies warm up on it
    traits: tuple[Trait, ...] = ()
    kind: type = float  # int for a count, bool for a mask over the links
    range: tuple[float, float] = (0.0, 1e100)
    allows_inf: bool = False  # which stands for no limit
    neutral: float | None = None  # this value throughout is the same as not giving it
    heading: str = ""  # of its column in the report's table of BSs, if it is per BS


# In the order of `Problem`'s keywords, which is also that of `Problem.limits`.
_ENTRIES = (
    Limit(
        name="max_power_dbm",
        axes=(),
        unit="dBm",
        help="Most power in total.",
        families=_EVERY_FAMILY,
        example=30.0,
        traits=("limits_power",),
        range=DBM_RANGE,
        allows_inf=True,
    ),
    Limit(
        name="bs_max_power_dbm",
        axes=("bs",),
        unit="dBm",
        help="Most power of a BS, one or one per BS; inf for none.",
        families=_EVERY_FAMILY,
        example=(0.0, 30.0, 30.0),
        traits=("limits_power", "couples_users"),
        range=DBM_RANGE,
        allows_inf=True,
        heading="Limit (dBm)",
    ),
    Limit(
        name="link_load",
        axes=("user",),
        unit="load",
        help="Cost and backhaul load of a link, per user; 1 unless given.",
        families=("combinatorial", "baseline"),
        example=(1.0, 2.0, 1.0),
        traits=("cost",),
        range=(1e-30, 1e30),
        neutral=1.0,
    ),
    Limit(
        name="bs_max_load",
        axes=("bs",),
        unit="load",
        help="Backhaul capacity in the unit of --link-load, one or one per BS.",
        families=("combinatorial",),
        example=3.0,
        traits=("limits_links", "link_budget", "couples_users"),
        allows_inf=True,
        heading="Capacity",
    ),
    Limit(
        name="allowed_links",
        axes=("user", "bs"),
        unit="",
        help="1 where a BS may serve a user, else 0.",
        families=("combinatorial", "baseline"),
        example=((True, True, False), (True, True, True), (True, True, True)),
        traits=("limits_links",),
        kind=bool,
    ),
    Limit(
        name="csi_error_var",
        axes=("user", "bs"),
        unit="power gain",
        help="Variance per antenna of the channel error, one or one per link.",
        families=("combinatorial", "baseline"),
        example=1e-3,
        range=(0.0, 1e200),
    ),
    Limit(
        name="bs_cost",
        axes=("bs",),
        unit="",
        help="Cost of a BS that carries any link, one or one per BS.",
        families=("combinatorial", "baseline"),
        example=1.0,
        traits=("cost",),
        neutral=0.0,
        heading="Cost",
    ),
    Limit(
        name="link_weight",
        axes=(),
        unit="",
        help="Factor on the links' load in the objective; 1 unless given, and it may be 0.",
        families=("combinatorial", "baseline"),
        example=0.5,
        traits=("cost",),
        neutral=1.0,
    ),
    Limit(
        name="max_active_bs",
        axes=(),
        unit="BSs",
        help="Most BSs that carry any link.",
        families=("combinatorial",),
        example=3,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        allows_inf=True,
    ),
    Limit(
        name="max_links_per_user",
        axes=("user",),
        unit="links",
        help="Most BSs that serve a user, one or one per user.",
        families=("combinatorial",),
        example=2,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        allows_inf=True,
    ),
    Limit(
        name="max_links",
        axes=(),
        unit="links",
        help="Most links in all.",
        families=("combinatorial",),
        example=7,
        traits=("link_budget",),
        kind=int,
        range=(1.0, 1e15),
        allows_inf=True,
    ),
)
LIMITS = {limit.name: limit for limit in _ENTRIES}


def with_trait(trait: Trait, names: Iterable[str]) -> list[str]:
    """Those of `names`, such as `problem.limits`, that have the trait."""
    return [name for name in names if trait in LIMITS[name].traits]


def is_table(keyword: str) -> bool:
    """Whether this keyword of `Problem` has rows and columns."""
    return keyword in LIMITS and len(LIMITS[keyword].axes) > 1
