"""Which question the flags ask, and what clashes with it, before the file is read."""

from collections.abc import Iterable
from typing import Any

from sparsebeam.cli.flags import Source, given, spelled
from sparsebeam.errors import InputError
from sparsebeam.methods.table import METHODS, option_names
from sparsebeam.problem.limits import LIMITS
from sparsebeam.questions.table import (
    LEAST_COST,
    OPTIONS,
    QUESTIONS,
    Question,
    takers_of,
    with_method,
)


def asked(switches: Iterable[str], method: str, options: dict[str, Any]) -> Question:
    """`switches` are the questions' flags that were given."""
    question, *others = [QUESTIONS[name.replace("_", "-")] for name in switches] or [LEAST_COST]
    if others:
        first, second = spelled(question.name), spelled(others[-1].name)
        raise InputError(f"{first} and {second} ask different things: leave out {second}")
    _refuse_unless_among(with_method(method), question, f"--method {method}")
    for name in options:
        if name in OPTIONS:
            _refuse_unless_among(takers_of(name), question, spelled(name))
        # A user's function may have options of the same names.
        elif ":" not in method and (method not in METHODS or name not in option_names(method)):
            owner = next(each for each in METHODS if name in option_names(each))
            raise InputError(f"{spelled(name)} needs --method {owner}")
    return question


def checked_source(question: Question, source: Source, command: str = "") -> Source:
    """With the question's usual targets if it has none. `command` is the one that asks others."""
    for name in given(source.limits).keys() & LIMITS:
        if not LEAST_COST.takes(name):  # A question refuses any other limit in its own words.
            _refuse_unless_among(takers_of(name), question, spelled(name), command)
    if source.targets.sinr_db is not None or source.targets.rate is not None:
        return source
    if question.needs_targets:
        raise InputError("the targets are missing: give --sinr-db, or --rate in bit/s/Hz")
    if question.usual_sinr_db is None:
        return source
    return source._replace(targets=source.targets._replace(sinr_db=str(question.usual_sinr_db)))


def _refuse_unless_among(
    takers: list[Question], question: Question, flag: str, command: str = ""
) -> None:
    if takers and question not in takers:
        titles = " or ".join(each.title for each in takers)
        switches = " or ".join(spelled(each.name) for each in takers)
        remedy = f"use {command} {switches}" if command else f"add {switches}"
        raise InputError(f"{flag} is for {titles}: {remedy}, or leave it out")
