"""One description of each question.

The package's public names, the command's flags, a study's task, its columns and their labels all
come from it. It imports no NumPy and no solver, so that `--help` and opening results are quick.
"""

import importlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from sparsebeam.errors import InputError
from sparsebeam.problem.limits import LIMITS, Spelling, Trait

if TYPE_CHECKING:  # Type checkers find the public names here, by way of the package.
    from sparsebeam.methods.table import solve as solve
    from sparsebeam.questions.admission import admit as admit
    from sparsebeam.questions.efficiency import PowerModel as PowerModel
    from sparsebeam.questions.efficiency import max_energy_efficiency as max_energy_efficiency
    from sparsebeam.questions.max_min import max_min_sinr as max_min_sinr
    from sparsebeam.questions.sum_rate import max_sum_rate as max_sum_rate
    from sparsebeam.solution import Solution

EFFORT = ("time_limit", "node_limit")  # the options of every question and method
_COMMON = (*EFFORT, "start")


class Option(NamedTuple):
    """A question's own setting: a flag, and a key of a study's method or [sweep]."""

    name: str
    label: str  # on a plot's axis
    unit: str
    help: str  # of the flag
    kind: type = float  # str for a word, and list for one number or one per user
    example: Any = None  # for `sparsebeam compile` and the tests, if it has no default


class Column(NamedTuple):
    """What a question adds to the rows of a study."""

    name: str
    label: str = ""  # on a plot's axis
    unit: str = ""
    of: Callable[[Any], Any] | None = None  # a solution; by default its attribute of this name
    kind: str = "float64"  # Arrow's name for its type; with "[]" it is a flat list in a row
    heading: tuple[str, str] | None = None  # puts it in the printed summary and the usual figure
    digits: int | None = 2  # after the point there; None where its size is the user's choice
    is_signed: bool = False  # It may be negative, though it is not in dB.
    of_schemes: bool = False  # It reads only what a scheme has too: see `Question.of_scheme`.
    is_held_out: bool = False  # It reads only `rates`, and is also worked out on held-out draws.
    zero_in_outage: bool = False  # A draw in outage then counts in its mean.

    def value(self, solution: Any) -> Any:
        return self.of(solution) if self.of else getattr(solution, self.name)


_OBJECTIVE = Column("objective", "Objective", heading=("", "objective"), digits=None)


class Question(NamedTuple):
    """Its function takes the problem, and the keywords of `solve`."""

    name: str  # as a study's task, and after "--" as a flag
    title: str  # in a message
    module: str  # in this package, imported on first use
    public: tuple[str, ...]  # the module's names that the package offers, the function first
    help: str  # of the flag
    note: str  # under a study's printed summary
    columns: tuple[Column, ...] = ()  # The first that has a heading is what it pursues.
    options: tuple[Option, ...] = ()
    of_network: tuple[str, ...] = ()  # those options that [problem] takes, for schemes too
    own_methods: tuple[str, ...] = ()  # beside those of `solve`; they take no options
    refuses: tuple[Trait, ...] = ("limits_rates",)  # It takes the limits that have none of these.
    needs_targets: bool = True  # Otherwise it needs a limit on power.
    usual_sinr_db: float | None = None  # the targets, if none are given
    bounded: str = ""  # a column whose bound and gap the summary and the usual figure show
    switches_bss_off: bool = False  # whatever the limits are
    counts_nodes: bool = True  # Otherwise it takes no `node_limit`.

    @property
    def chooses_rates(self) -> bool:
        return "limits_rates" not in self.refuses

    @property
    def bound(self) -> str:
        """The column of that bound, from above or from below, if any."""
        return next((column.name for column in self.columns if "_bound" in column.name), "")

    @property
    def serves_all(self) -> bool:
        return all(column.name != "num_served" for column in self.columns)

    @property
    def headed_columns(self) -> list[Column]:
        return [column for column in self.columns if column.heading] or [_OBJECTIVE]

    @property
    def option_names(self) -> tuple[str, ...]:
        """Those that it takes with every method."""
        return (*EFFORT, *(option.name for option in self.options))

    @property
    def example_options(self) -> dict[str, Any]:
        return {each.name: each.example for each in self.options if each.example is not None}

    def takes(self, keyword: str) -> bool:
        """A limit, or an option."""
        if keyword in LIMITS:
            return not any(trait in self.refuses for trait in LIMITS[keyword].traits)
        return keyword in self.option_names

    def of_scheme(self, score: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        """The columns of a textbook scheme. The module's `scored` adds to what they can read."""
        if self.of_network:
            score = importlib.import_module(f"sparsebeam.{self.module}").scored(score, options)
        return {column.name: column.value(score) for column in self.columns if column.of_schemes}

    def solver(
        self, problem: Any, method: Any, options: Mapping[str, Any], spelled: Spelling = str
    ) -> "partial[Solution]":
        """Its function with these arguments, or the error that they would raise on any channels.

        `options` are its own, the method's, `start` and those of `EFFORT`. If the module has a
        function `checked_keywords`, that checks the request, and turns the first two into keywords.
        """
        common = {name: options[name] for name in _COMMON if options.get(name) is not None}
        own = {name: value for name, value in options.items() if name not in _COMMON}
        if "node_limit" in common and not self.counts_nodes:
            raise InputError(
                f"{self.title} counts no nodes: leave out {spelled('node_limit')}, "
                f"or use {spelled('time_limit')}"
            )
        if "start" in common:
            from sparsebeam.methods.start import start_for

            own = start_for(method, problem, common["start"], own)[1]
        module = importlib.import_module(f"sparsebeam.{self.module}")
        check = getattr(module, "checked_keywords", _checked_for_solve)
        keywords = check(problem, method, own, spelled)
        function = getattr(importlib.import_module("sparsebeam"), self.public[0])
        return partial(function, problem, method=method, **keywords | common)


def _checked_for_solve(problem: Any, method: Any, options: dict[str, Any], _: Spelling) -> Any:
    from sparsebeam.methods.table import check_request
    from sparsebeam.problem import check_problem

    check_problem(problem, needs_targets=False)
    check_request(method, problem.limits, options, problem.channels.ndim == 4)
    return options


_NUM_SERVED = Column(
    "num_served",
    "Number of users served",
    of=lambda solution: len(solution.links) - len(solution.rejected_users),
    kind="int64",
    heading=("users", "served"),
)
_SUM_RATE = Column(
    "sum_rate",
    "Sum rate",
    "bit/s/Hz",
    of=lambda solution: solution.rates.sum(),
    heading=("sum", "rate"),
    of_schemes=True,
    is_held_out=True,
)
_WEIGHTS = Option("weights", "Weights", "", "weights of the users' rates; 1 unless given.", list)
_FAIRNESS = Option(
    "fairness", "Fairness", "", "sum, or proportional to add up the rates' logarithms.", str
)
_GAP = Option("gap", "Gap", "", "the gap at which auto and exact stop; 0.01 unless given.")
_EFFICIENCY = Column(
    "efficiency",
    "Energy efficiency",
    "Mbit/J",
    of=lambda solution: solution.utility / 1e6,
    heading=("efficiency", "Mbit/J"),
    digits=None,
    of_schemes=True,
)
_POWER_MODEL = (
    Option("bs_w", "Power of an active BS", "W", "watts of an active BS; required.", example=1.625),
    Option("bandwidth_hz", "Bandwidth", "Hz", "the bandwidth; 20e6 unless given."),
    Option("amplifier_efficiency", "Amplifier efficiency", "", "up to 1; 0.4 unless given."),
    Option("fronthaul_w_per_gbps", "Fronthaul", "W per Gbit/s", "of a link; 0.25 unless given."),
    Option("link_w", "Power of a link", "W", "watts of a link; 0 unless given."),
    Option("user_w", "Power of a user", "W", "watts of a user served; 0 unless given."),
    Option("fixed_w", "Fixed power", "W", "all other watts; 0 unless given."),
)

_ENTRIES = (
    Question(
        name="solve",
        title="the least cost",
        module="methods.table",
        public=("solve",),
        help="",  # It is asked where no flag asks another.
        note="The objective is what is minimised: the cost of links and active BSs, plus "
        "power_weight times the power in mW. The optimum may spend more power to save links.",
    ),
    Question(
        name="admit",
        title="admission",
        module="questions.admission",
        public=("admit",),
        help="If not all users can be served, serve as many as possible.",
        note="The mean of users served also counts the draws in outage, which serve none.",
        columns=(_NUM_SERVED._replace(zero_in_outage=True),),
    ),
    Question(
        name="max-min",
        title="max-min SINR",
        module="questions.max_min",
        public=("max_min_sinr",),
        help="Raise all targets together as far as the limits allow. Needs a power limit.",
        note="The margin is how far all targets can be raised. Its bound holds for every design.",
        columns=(
            Column("margin_db", "SINR margin", "dB", heading=("", "margin dB"), of_schemes=True),
            Column("margin_upper_bound_db", "Bound on the margin", "dB"),
        ),
        needs_targets=False,
        usual_sinr_db=0.0,
        bounded="margin_db",
        counts_nodes=False,
    ),
    Question(
        name="sum-rate",
        title="the sum rate",
        module="questions.sum_rate",
        public=("max_sum_rate",),
        help="The highest sum of rates; targets are floors. Needs a power limit.",
        note="The sum rate is that carried, without the weights. An unserved user has the rate 0. "
        "No design has a utility above the bound. The gap is the mean share between the two.",
        columns=(
            _SUM_RATE,
            Column("utility", "Utility", is_signed=True),
            Column("utility_upper_bound", "Bound on the utility", is_signed=True),
            _NUM_SERVED,
        ),
        options=(_WEIGHTS, _FAIRNESS, _GAP),
        own_methods=("wmmse",),
        refuses=("cost",),
        bounded="utility",
        needs_targets=False,
        counts_nodes=False,
    ),
    Question(
        name="energy-efficiency",
        title="energy efficiency",
        module="questions.efficiency",
        public=("max_energy_efficiency", "PowerModel"),
        help="The most bits per joule; targets are floors. Needs a power limit and --bs-w.",
        note="Efficiency is in Mbit/J. Without floors the best design serves few users, so read "
        "it beside the users served. No design is above the bound. The gap is the mean share "
        "between the two.",
        columns=(
            _EFFICIENCY,
            _EFFICIENCY._replace(
                name="efficiency_upper_bound",
                label="Bound on the efficiency",
                of=lambda solution: solution.utility_upper_bound / 1e6,
                heading=None,
                of_schemes=False,
            ),
            _NUM_SERVED,
            _SUM_RATE._replace(heading=None),
            Column("drawn_w", "Power drawn", "W", heading=("drawn", "W"), of_schemes=True),
            *(
                Column(f"drawn_{part.lower()}_w", f"Power drawn: {part}", "W", of_schemes=True)
                for part in ("amplifiers", "BSs", "fronthaul", "users", "fixed")
            ),
        ),
        options=(*_POWER_MODEL, _WEIGHTS, _GAP),
        of_network=tuple(option.name for option in _POWER_MODEL),
        switches_bss_off=True,
        own_methods=("wmmse",),
        refuses=("cost",),
        bounded="efficiency",
        needs_targets=False,
        counts_nodes=False,
    ),
)
QUESTIONS = {question.name: question for question in _ENTRIES}
LEAST_COST = QUESTIONS["solve"]
HOMES = {name: question.module for question in _ENTRIES for name in question.public}
# Those of all questions. Where two share a name, they share its label and its unit.
OPTIONS = {option.name: option for question in _ENTRIES for option in question.options}
COLUMNS = {column.name: column for question in _ENTRIES for column in question.columns}


def takers_of(keyword: str) -> list[Question]:
    return [question for question in QUESTIONS.values() if question.takes(keyword)]


def with_method(name: Any) -> list[Question]:
    """Those that have this method as one of their own."""
    return [question for question in QUESTIONS.values() if name in question.own_methods]
