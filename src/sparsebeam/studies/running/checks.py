"""Solves on made-up networks, which name a wrong request at once, and load a method's kernels."""

from collections.abc import Collection
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from sparsebeam.cellfree import Estimation
from sparsebeam.cellfree.beams import LOCAL
from sparsebeam.errors import InputError, MissingExtraError
from sparsebeam.methods.table import checked_settings
from sparsebeam.problem import Problem
from sparsebeam.problem.limits import examples
from sparsebeam.problem.moments import Moments
from sparsebeam.questions.table import Question
from sparsebeam.scenarios import randomness
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.calls import Call
from sparsebeam.studies.definition.sources import GainSource, RandomSource, Source
from sparsebeam.studies.definition.study import Point, Study
from sparsebeam.studies.running.layouts import EstimatedLayout, KnownLayout

_warm: set[str] = set()


def check_study(study: Study) -> None:
    """Raise what every draw would raise. This also compiles the kernels, once for all workers."""
    requests, question = {}, study.columns.question
    for index, source in enumerate(study.sources):
        counts = (1, 2) if None in source.counts else (1,)
        layouts = [_trial_layout(study, source, count) for count in counts]
        for point in (point for point in study.points if point.source == index):
            *_, problem = (_checked_problem(each, source, point, question) for each in layouts)
            model = keys.among(point.problem, keys.OF_MODEL)
            for call in point.calls:
                if not call.is_scheme:
                    _check_call(problem, call, question)
                requests[repr((call, problem.limits, model, index))] = call, problem, model, source

    (stopped := Event()).set()
    for call, problem, model, source in requests.values():
        warm_up(call, problem.limits, model, question)
        # It may refuse a network of this size.
        if None not in source.counts and not call.is_scheme:
            _try_solving(problem, call, stopped, question)


def _check_call(problem: Problem, call: Call, question: Question) -> None:
    question.solver(problem, call.method, call.options)
    if call.method == "dcc" and problem.pilot_assignment is None:
        raise InputError(
            "method dcc needs each user's pilot: add a precoding or a pilot_assignment to [problem]"
        )


def _trial_layout(study: Study, source: Source, count: int) -> KnownLayout | EstimatedLayout:
    """With at most two draws. `count` stands for a number of users or BSs that is random."""
    users, bss = (each or count for each in source.counts)
    fadings, estimated = min(study.fadings, 2), keys.is_estimated(study.points[0].problem)
    if isinstance(source, GainSource) and estimated:
        # One of middling gains, since a layout that is unlike the others fails by itself.
        by_strength = source.mean_gain.max(axis=(1, 2)).argsort()  # NaN comes last.
        usual = source.network(int(by_strength[(len(by_strength) - len(source.faults)) // 2]))
        if isinstance(usual, InputError):
            raise usual
        return EstimatedLayout(usual, fadings, 0, 0)
    if isinstance(source, RandomSource) and estimated:
        scenario = replace(source.scenario, num_users=users, num_bs=bss)
        if source.counts[1] is None:  # A lone BS on the whole area might be heard by nobody.
            cell_km2 = scenario.area_km2 / max(source.scenario._mean_bss, 1)
            scenario = replace(scenario, area_km2=cell_km2, user_positions_m=None)
        return EstimatedLayout(scenario.draw(study.seed), fadings, 0, 0)
    channels = trial_channels(users, bss, source.most_antennas)
    for bs, antennas in enumerate(source.antennas or ()):
        channels[:, bs, antennas:] = 0
    channels = np.stack([channels] * fadings) if study.by_layout else channels
    return KnownLayout(channels, source.antennas, 0, 0)


def _checked_problem(layout: Any, source: Source, point: Point, question: Question) -> Problem:
    """It scores the schemes too. They need no precoding, but their limits are checked."""
    usual = {"precoding": "mr"} if keys.is_estimated(point.problem) else {}
    try:
        problem: Problem = layout.problem(usual | point.problem)
    except InputError as error:
        key, _, cause = str(error).partition(" ")
        if None in source.counts and cause.startswith("has "):  # the wrong number of values
            counts = zip(("num_users", "num_bs"), source.counts, strict=True)
            random = [name for name, count in counts if count is None]
            raise InputError(
                f"{key} has values per user or BS, which do not fit every draw: give one value, "
                f"or fix {' and '.join(random)} in [scenario] to match"
            ) from error
        raise
    for call in (call for call in point.calls if call.is_scheme):
        try:
            question.of_scheme(layout.judged(call.description(), point.problem)[0], call.options)
        except InputError as error:
            raise InputError(f"method {call.method}: {error}") from error
    return problem


def warm_up(
    call: Call, limit_names: Collection[str], keywords: dict[str, Any], question: Question
) -> None:
    """Once per process, solve a small network with these kinds of limit.

    It has the signal model and the direction of a study's `keywords`.
    """
    model = keys.among(keywords, keys.OF_MODEL)
    request = repr((_with_stand_in(call, question), limit_names, model, question.name))
    if request in _warm:
        return
    if call.is_scheme:
        csi = Estimation(np.ones((2, 2)), noise_dbm=0, antennas=2)
        csi.rates(np.ones((2, 2), bool), call.method, draws=2)
    else:
        limits = examples(limit_names)
        if not question.needs_targets:
            limits |= examples(["max_power_dbm"]) | {"sinr_db": None}
        # These are for another number of users.
        per_user = [option.name for option in question.options if option.kind is list]
        call = Call(call.method, keys.among(call.options, call.options.keys() - per_user))
        if question.takes("gap"):  # Branching may not end on this network, or be refused.
            checked_settings(call.options.pop("time_limit", None), 0, None, 1)
            call = call._replace(method="auto") if call.method == "exact" else call
        _try_solving(_small_problem(**model | limits), call, None, question)
    _warm.add(request)


def _small_problem(precoding: str | None = None, **keywords: Any) -> Problem:
    channels = trial_channels(3, 3, 2)
    if precoding == "central":
        keywords = {"over_draws": "average"} | examples(["csi_error_cov"]) | keywords
    if precoding in LOCAL:
        mean = trial_channels(3, 3, 3) * (0.05 + np.eye(3)[:, :, None])
        channels = Moments(mean, np.full(mean.shape, 0.002))
    elif "over_draws" in keywords:
        channels = [channels] * 2
    keywords.setdefault("sinr_db", 10)
    return Problem(channels, noise_dbm=0, pilot_assignment=[0, 1, 0], **keywords)


def _with_stand_in(call: Call, question: Question) -> Call:
    """A user's function is only ever called on the study's own draws."""
    if isinstance(call.method, str):
        return call
    return Call(_own_method, keys.among(call.options, question.option_names))


def _own_method(problem: Problem) -> Any:
    return np.ones((problem.num_users, problem.num_bs), bool)


def trial_channels(*shape: int) -> Any:
    return randomness.complex_normal("trial", *map(range, shape))


def _try_solving(problem: Problem, call: Call, stop: Event | None, question: Question) -> None:
    name, call = call.method, _with_stand_in(call, question)
    try:
        question.solver(problem, call.method, call.options)(stop=stop)
    except InputError as error:
        raise InputError(f"method {name}: {error}") from error
    except MissingExtraError:
        raise
    except Exception:
        return  # A fault of the solver belongs in the rows of the draws that it hits.
