"""`evaluate`: the one check of a design, with what it misses and by how much."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.checking import acceptance, carrying, measuring
from sparsebeam.checking.uplink import Reception
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, check_problem, mean_link_power
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import LIMITS, Usage, with_trait
from sparsebeam.problem.network import Links
from sparsebeam.problem.power_model import PowerDrawn, PowerModel, checked_model
from sparsebeam.solution import Solution, links_of, rates_of
from sparsebeam.solution.given import Design, checked_parts, choice_in
from sparsebeam.units import to_db

_MOST_LISTED = 3


@dataclass(frozen=True)
class Violation:
    """A target or a limit that a design misses.

    Attributes:
        name: the keyword of `Problem`, such as "sinr_db" or "bs_max_load"; or "rates", where
            a user carries more than its SINR allows.
        value, limit: what the design has and what the problem asks, in that keyword's unit.
        user, bs: where, or None if the keyword is not per user or per BS.
    """

    name: str
    value: float
    limit: float
    user: int | None = None
    bs: int | None = None

    @property
    def amount(self) -> float:
        """By how much; in dB for a target or a power."""
        return (
            self.limit - self.value if self.name in ("sinr_db", "rate") else self.value - self.limit
        )

    def __str__(self) -> str:
        if self.name == "sinr_db":
            if self.value == -math.inf:
                return f"user {self.user} gets no signal"
            if not self.amount > 0:
                return f"rounding leaves the SINR of user {self.user} in doubt"
            return f"user {self.user} is {self.amount:.3g} dB short of {self.limit:g} dB"
        if self.name in ("rate", "rates"):
            what = "less than its target" if self.name == "rate" else "more than its SINR allows"
            return f"user {self.user} carries {self.amount:.3g} bit/s/Hz {what}"
        who = "the design" if self.bs is None else f"BS {self.bs}"
        who = who if self.user is None else f"user {self.user}"
        limit = LIMITS[self.name]
        amount = f"{self.amount:.3g}{' dB' * (limit.unit == 'dBm')}"
        return limit.violation.format(who=who, amount=amount, **vars(self))


@dataclass(frozen=True, eq=False)
class Evaluation(PowerDrawn):
    """What beamformers achieve. The figures mean what they do in `Solution`, feasible or not."""

    feasible: bool
    violations: tuple[Violation, ...]
    sinr_db: NDArray[np.float64]
    links: NDArray[np.bool_]
    power_mw: float
    objective: float
    user_power_mw: NDArray[np.float64] | None = None
    rates: NDArray[np.float64] | None = None
    link_power_mw: NDArray[np.float64] | None = None
    utility: float | None = None  # under a model, in bit/J


def evaluate(
    problem: Problem,
    beamformers: ArrayLike | Design | Solution,
    *,
    user_power_mw: ArrayLike | None = None,
    rates: ArrayLike | None = None,
    model: PowerModel | None = None,
) -> Evaluation:
    """Put any beamformers through the check that every `Solution` has passed.

    Of a problem without targets, only the limits are checked.

    Args:
        beamformers: complex, in sqrt(mW) and in the shape of `problem.channels`. A link is a
            block that is not exactly zero. In the uplink they are combiners, of any scale.
            For local beams, also weights `[user, bs]`. Or a `Design` that fixes them.
        user_power_mw: what the users send in the uplink: one value, one per user, or over "each"
            draw `[draw, user]`. By default the least that meets the targets. If none does, the
            power is infinite, and the SINRs are as close to the targets as all can come together.
        rates: those carried, in bit/s/Hz. By default all that the SINRs allow or, under
            `bs_max_rate`, those of the highest sum that fit.
        model: gives the energy efficiency as `utility`, and the power drawn by part.
    """
    check_problem(problem, needs_targets=False, chooses_rates=True)
    beams, sent_mw = _beams_and_powers(problem, beamformers, user_power_mw)
    return evaluation_of(problem, beams, sent_mw, rates, model)


def evaluation_of(
    problem: Problem,
    beams: Complexes,
    sent_mw: Reals | None,
    rates: ArrayLike | None = None,
    model: PowerModel | None = None,
) -> Evaluation:
    """For arrays of the right shapes, such as a solver's own."""
    with np.errstate(all="ignore"):
        if problem.direction == "uplink":
            margin_db, sinr_db, powers_mw = _measure_uplink(problem, beams, sent_mw)
            usage = acceptance.usage_of(problem, beams, powers_mw)
            power_mw, link_mw = float(usage.power_mw.sum()), None
        else:
            margin_db, power_mw, _, sinr_db = measuring.measure_design(problem, beams)
            link_mw = mean_link_power(beams)
            usage = Usage(links_of(beams), problem.link_load, link_mw.sum(axis=0))
            powers_mw = link_mw.sum(axis=1)
        violations = _missed_targets(problem, sinr_db)
        # Users who can meet their targets at no power are not said to break a limit on it too.
        if problem.direction == "downlink" or power_mw < math.inf:
            violations += _broken(problem, with_trait("limits_power", problem.limits), usage)
        violations += link_violations(problem, usage.links)
        carried = allowed = rates_of(sinr_db, problem.prelog)
        if rates is not None:
            carried = _checks.one_or_each(rates, "rates", problem.num_users, "user", 0.0, 1e100)
            violations += _wrong_rates(problem, carried, allowed)
        elif problem.bs_max_rate is not None:
            carried = carrying.most_carried(problem, usage.links, allowed, np.ones(len(allowed)))
        backhaul = with_trait("limits_rates", problem.limits)
        violations += _broken(problem, backhaul, usage._replace(rates=carried))
        sure = margin_db >= acceptance.LEAST_MARGIN_DB or not problem.has_targets
        feasible = sure and power_mw < math.inf and not violations
        if not feasible and not violations:
            # The check also allows for the rounding of interference that cancels.
            margins_db = sinr_db - problem.sinr_db
            violations = _where(problem, "sinr_db", margins_db == margins_db.min(), sinr_db)
    objective = _network.cost_of(problem, usage.links) + problem.power_weight * power_mw
    return Evaluation(
        feasible,
        tuple(violations),
        sinr_db,
        usage.links,
        power_mw,
        objective if power_mw < math.inf else math.inf,
        powers_mw,
        carried,
        link_mw,
        **({} if model is None else checked_model(model)._score(usage.links, power_mw, carried)),
    )


def _beams_and_powers(problem: Problem, given: Any, sent_mw: Any) -> tuple[Complexes, Reals | None]:
    if sent_mw is not None and problem.direction == "downlink":
        raise InputError(
            "user_power_mw is for the uplink: in the downlink, the beamformers carry the power"
        )
    if not isinstance(given, Design | Solution):
        array = _checks.numeric_array(given, "beamformers", "biufc")
        part = "links" if array.dtype.kind == "b" else "beamformers"
        choice = checked_parts(problem, Design(**{part: array}, user_power_mw=sent_mw))
    elif sent_mw is None:
        choice = choice_in(problem, given, "the design")
    else:
        raise InputError("user_power_mw is a part of the design: give it in the Design")
    if choice.reason and not isinstance(given, Solution):
        raise InputError("beamformers holds NaN or infinity: give finite numbers")
    if choice.beamformers is None:
        raise InputError(
            "the design has no beamformers, and evaluate chooses none: give them or "
            "link_power_mw, or ask a question with this design as its method"
        )
    return choice.beamformers, choice.user_power_mw


def _measure_uplink(problem: Problem, combiners: Any, given_mw: Any) -> tuple[float, Reals, Reals]:
    """The least margin, the SINRs and the users' powers."""
    reception = Reception(problem, combiners)
    shape = reception.power_shape
    if given_mw is not None:
        powers_mw = given_mw
    elif not problem.has_targets:
        raise InputError("an uplink without targets has no least powers: give user_power_mw")
    elif (least_mw := reception.least_powers_mw()) is not None:
        powers_mw = least_mw
    else:
        _, sinr_db = reception.measure(reception.closest_powers_mw())
        return -math.inf, sinr_db, np.full(shape, math.inf)
    return *reception.measure(powers_mw), powers_mw


def link_violations(problem: Problem, links: Links) -> list[Violation]:
    budgets = with_trait("link_budget", problem.limits)
    others = [name for name in with_trait("limits_links", problem.limits) if name not in budgets]
    return _broken(problem, others + budgets, Usage(links, problem.link_load))


def in_words(violations: Sequence[Violation]) -> str:
    more = len(violations) - _MOST_LISTED
    return "; ".join(map(str, violations[:_MOST_LISTED])) + f"; and {more} more" * (more > 0)


def _missed_targets(problem: Problem, sinr_db: Reals) -> list[Violation]:
    if not problem.has_targets:
        return []
    met = sinr_db - problem.sinr_db >= acceptance.LEAST_MARGIN_DB
    return _where(problem, "sinr_db", ~met, sinr_db)


def _wrong_rates(problem: Problem, carried: Reals, allowed: Reals) -> list[Violation]:
    """A user whose SINR misses its target is reported for that, and not again here."""
    room, least = 1 + acceptance.FEASIBILITY_TOLERANCE, carrying.floors_of(problem)
    return [
        Violation(name, float(carried[user]), float(limits[user]), user)
        for name, limits, wrong in (
            ("rates", allowed, carried > room * allowed),
            ("rate", least, room * carried < np.minimum(least, allowed)),
        )
        for user in np.flatnonzero(wrong).tolist()
    ]


def _broken(problem: Problem, names: Iterable[str], usage: Usage) -> list[Violation]:
    found = []
    for name in names:
        limit = LIMITS[name]
        assert limit.used is not None
        used = to_db(limit.used(usage)) if limit.unit == "dBm" else limit.used(usage)
        found += _where(problem, name, acceptance.exceeded(problem, name, usage), used)
    return found


def _where(problem: Problem, name: str, broken: Any, values: Any) -> list[Violation]:
    axes = LIMITS[name].axes if name in LIMITS else ("user",)
    limits = np.asarray(getattr(problem, name))
    return [
        Violation(name, float(values[*at]), float(limits[*at]), **dict(zip(axes, at, strict=True)))
        for at in np.argwhere(broken).tolist()
    ]
