"""From what a source has drawn to the problems of a sweep point, and the scores of its schemes."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.cellfree import Estimation
from sparsebeam.cellfree.full_power import swapped_links
from sparsebeam.checking.acceptance import exceeded
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, relative_error_var
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import link_rules as _link_rules
from sparsebeam.problem.limits import DBM_RANGE, LIMITS, SINR_DB_RANGE, Usage
from sparsebeam.problem.link_rules import Links
from sparsebeam.scenarios import Network
from sparsebeam.solution import rates_of
from sparsebeam.studies.columns import method_seed
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.sources import OwnLayout, Source, bad_layout
from sparsebeam.units import from_db, to_db

_OF_PILOTS = ("noise_dbm", "pilots", "block", "pilot_power_dbm", "pilot_assignment")
_CAPS = {
    name
    for name, limit in LIMITS.items()
    if {"limits_links", "link_budget", "limits_rates"} & {*limit.traits}
}
_BOOKS_BS_POWER_DBM = 23
# Schemes share their draws where an array of them is at most 128 MB.
_MOST_SHARED_COEFFICIENTS = 2**23


class SchemeScore(NamedTuple):
    links: Links
    rates: Reals
    prelog: float
    user_power_mw: Reals
    time_s: float
    margin_db: float = math.nan  # over the targets, or without any the least SINR

    @property
    def power_mw(self) -> float:
        return float(self.user_power_mw.sum())

    @property
    def sinr_db(self) -> Reals:
        return to_db(np.expm1(math.log(2) * self.rates / self.prelog))


def layouts_of(
    source: Source, keywords: dict[str, Any], draws: range, hold_out: int
) -> Iterator[Any]:
    """What each of the `draws` is solved on, or the `InputError` that says why there is nothing."""
    estimated, shares_links = keys.is_estimated(keywords), keys.shares_links(keywords)
    each, per_layout = (source.fadings, 1) if shares_links else (1, source.fadings)
    drawn = source.channels(range(draws.start * each, draws.stop * each))
    for draw in draws:
        seed = method_seed(source.seed, *divmod(draw, per_layout))
        found = [source.network(draw)] if estimated else list(islice(drawn, each))
        if faults := [one for one in found if isinstance(one, InputError)]:
            yield faults[0]
        elif estimated:
            yield EstimatedLayout(found[0], each - hold_out, hold_out, seed)
        else:
            channels = np.stack(found) if shares_links else found[0]
            yield KnownLayout(channels, source.antennas, hold_out, seed)


def sharing_order(keywords: dict[str, Any]) -> str:
    """Points that are sorted by this stand together where they can share work."""
    return _key(keywords, keywords.get("precoding"), keywords.get("user_power_dbm"))


class KnownLayout(NamedTuple):
    """The channels of one draw, or of a layout's draws with those held out last."""

    channels: Any
    antennas: Any
    hold_out: int
    seed: int

    @property
    def counts(self) -> tuple[int, ...]:
        """Of users and BSs."""
        return self.channels.shape[-3:-1]

    def problem(self, keywords: dict[str, Any], held_out: bool = False) -> Problem:
        fitted = self.channels[: -self.hold_out] if self.hold_out else self.channels
        if "csi_error_db" in keywords:
            keywords = dict(keywords)
            if not np.array_equal(error_db := keywords.pop("csi_error_db"), -math.inf):
                keywords["csi_error_var"] = relative_error_var(fitted, self.antennas, error_db)
        channels = self.channels[-self.hold_out :] if held_out else fitted
        return Problem(channels, antennas=self.antennas, **keywords)


class EstimatedLayout:
    """A layout that is known from pilots. Its methods and sweep points share all that they can."""

    def __init__(
        self, network: Network | OwnLayout, fadings: int, hold_out: int, seed: int
    ) -> None:
        self.counts, self.seed, self._network = network.mean_gain.shape, seed, network
        self._draws = {False: (fadings, seed), True: (hold_out, seed + 1)}  # by whether held out
        self._latest: dict[Any, tuple[str, Any]] = {}  # what is large, with what it was made for
        self._scores: dict[str, SchemeScore] = {}

    def problem(self, keywords: dict[str, Any], held_out: bool = False) -> Problem:
        own, precoding = self._of_problem(keywords), keywords["precoding"]
        power_dbm = None if precoding == "central" else keywords.get("user_power_dbm")
        return self._without_targets(keywords, precoding, power_dbm, held_out).replace(**own)

    def _of_problem(self, keywords: dict[str, Any]) -> dict[str, Any]:
        own = {key: value for key, value in keywords.items() if key not in keys.ESTIMATION}
        if isinstance(scheme := own.get("rate"), dict):
            score = self.score(scheme, keywords)
            own["rate"] = score.rates.clip(*rates_of(np.array(SINR_DB_RANGE), score.prelog))
        return own

    def judged(
        self, scheme: dict[str, Any], keywords: dict[str, Any]
    ) -> tuple[SchemeScore, list[str]]:
        """Its score with the margin, and the caps on links and backhaul that it breaks."""
        score = self.score(scheme, keywords)
        own = keys.among(self._of_problem(keywords), (*_CAPS, "link_load", "sinr_db", "rate"))
        asked = Problem(np.ones((*self.counts, 1)), noise_dbm=0, prelog=score.prelog, **own)
        usage = Usage(score.links, asked.link_load, rates=score.rates)
        broken = [
            name for name in asked.limits if name in _CAPS and exceeded(asked, name, usage).any()
        ]
        margins_db = score.sinr_db - (asked.sinr_db if asked.has_targets else 0)
        return score._replace(margin_db=margins_db.min()), broken

    def score(
        self, scheme: dict[str, Any], keywords: dict[str, Any], held_out: bool = False
    ) -> SchemeScore:
        """`scheme` is a call's description. It sends at the problem's limits on power."""
        csi, direction = self._csi(keywords), keywords.get("direction", "downlink")
        bs_power_dbm = self._full_power_dbm(keywords, "bs_max_power_dbm", _BOOKS_BS_POWER_DBM)
        user_power_dbm = keywords.get("user_power_dbm")
        if user_power_dbm is None:
            user_power_dbm = self._full_power_dbm(keywords, "user_max_power_dbm", None)
        elif direction == "uplink" and "user_max_power_dbm" in keywords:
            name, users = "user_max_power_dbm", self.counts[0]
            most_dbm = _checks.one_or_each(keywords[name], name, users, "user", *DBM_RANGE, True)
            user_power_dbm = np.minimum(to_db(csi._user_power_mw(user_power_dbm)), most_dbm)
        total = LIMITS["max_power_dbm"]
        most_mw = total.linear(_checks.limit_value(keywords.get(total.name, math.inf), total, 1, 1))
        settings = scheme["name"], direction, bs_power_dbm, user_power_dbm
        key = _key(keywords, sorted(scheme.items()), *settings, most_mw, held_out)
        if key not in self._scores:
            links = self._links(scheme, keywords, user_power_dbm)
            draws, seed = self._draws[held_out]
            size = draws * math.prod(csi._estimator.shape)
            if scheme["name"] != "mr" and size <= _MOST_SHARED_COEFFICIENTS:
                draws = self._shared(("draws", held_out), partial(csi.draw, draws, seed), keywords)
            started_s = solving_clock_s()
            rates, power_mw = csi._rates_and_powers_mw(links, *settings, draws, seed, most_mw)
            time_s = solving_clock_s() - started_s
            self._scores[key] = SchemeScore(links, rates, csi.prelog, power_mw, time_s)
        score = self._scores[key]
        prelog = _checks.real_number(keywords.get("prelog", csi.prelog), "prelog", 1e-9, 1.0)
        return score._replace(rates=score.rates * (prelog / score.prelog), prelog=prelog)

    def _full_power_dbm(self, keywords: dict[str, Any], limit: str, usual: Any) -> Any:
        if limit not in keywords:
            return usual
        if np.isposinf(_checks.numeric_array(keywords[limit], limit, "iuf")).any():
            raise InputError(f"a textbook scheme sends at {limit}, which is inf: give a number")
        users, bss = self.counts
        count, each = (bss, "BS") if limit.startswith("bs") else (users, "user")
        return _checks.one_or_each(keywords[limit], limit, count, each, *DBM_RANGE)

    def _links(self, scheme: dict[str, Any], keywords: dict[str, Any], power_dbm: Any) -> Links:
        csi, gain, rule = self._csi(keywords), self._network.mean_gain, scheme["links"]
        if rule == "dcc":
            return _link_rules.dcc_links(gain, csi.assignment)
        if rule == "all":
            return np.ones(gain.shape, bool)
        if rule == "gain-share":
            share = scheme.get("share", _link_rules.USUAL_SHARE)
            return _link_rules.gain_share_links(gain, _checks.real_number(share, "share", 0.0, 1.0))
        if "size" not in scheme:
            raise InputError(f'links = "{rule}" needs the BSs of a user: add size = 4, or sweep it')
        size = min(_checks.whole_number(scheme["size"], "size", 1), gain.shape[1])
        links = _link_rules.strongest_links(gain, size)
        if rule == "strongest":
            return links
        precoding = "mr" if scheme["name"] == "mr" else "l-mmse"
        moments = self._without_targets(keywords, precoding, power_dbm, False).moments
        assert moments is not None
        noise_mw = float(from_db(keywords["noise_dbm"]))
        return swapped_links(moments, links, csi._user_power_mw(power_dbm), noise_mw)

    def _csi(self, keywords: dict[str, Any]) -> Estimation:
        def estimation() -> Estimation:
            named = keys.among(keywords, _OF_PILOTS)
            named["assignment"] = named.pop("pilot_assignment", None)
            if isinstance(own := self._network, Network):
                return Estimation(own.covariance, **named)
            try:
                return Estimation(own.mean_gain, antennas=own.antennas, **named)
            except InputError as error:
                raise bad_layout(own.number, error) from error

        return self._shared("estimation", estimation, keywords)

    def _without_targets(
        self, keywords: dict[str, Any], precoding: str, power_dbm: Any, held_out: bool
    ) -> Problem:
        def problem() -> Problem:
            draws, seed = self._draws[held_out]
            csi = self._csi(keywords)
            return csi.problem(precoding, user_power_dbm=power_dbm, draws=draws, seed=seed)

        return self._shared(("problem", held_out), problem, keywords, precoding, power_dbm)

    def _shared(
        self, what: Any, make: Callable[[], Any], keywords: dict[str, Any], *settings: Any
    ) -> Any:
        key = _key(keywords, *settings)
        if self._latest.get(what, ("",))[0] != key:
            self._latest.pop(what, None)  # Its memory is free before the next takes any.
            self._latest[what] = key, make()
        return self._latest[what][1]


def _key(keywords: dict[str, Any], *settings: Any) -> str:
    values = (*map(keywords.get, _OF_PILOTS), *settings)
    return repr([each.tolist() if isinstance(each, np.ndarray) else each for each in values])
