"""The keywords of [problem] at one sweep point, with all that they leave open filled in."""

import inspect
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sparsebeam.cellfree import Estimation
from sparsebeam.cellfree.beams import PRECODINGS
from sparsebeam.errors import InputError
from sparsebeam.io.number_tables import read_matrix
from sparsebeam.problem.checks import choice
from sparsebeam.problem.limits import LIMITS, is_table
from sparsebeam.questions.table import Question
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.calls import SCHEMES, Call

_PILOTS = {
    name: inspect.signature(Estimation).parameters[name].default
    for name in ("pilots", "block", "pilot_power_dbm")
}
_SET_BY_PILOTS = ("csi_error_db", "csi_error_var", "csi_error_cov", "mean_gain")


def needs_draws(keywords: dict[str, Any], methods: Collection[Any]) -> bool:
    """Maximum ratio is in closed form."""
    beams = {each if each in SCHEMES else keywords.get("precoding") for each in methods}
    if isinstance(targets := keywords.get("rate"), dict):
        beams.add(targets["name"])
    return beams != {"mr"}


def problem_keywords(
    given: dict[str, Any],
    calls: dict[str, Call],
    question: Question,
    swept: Collection[str],
    folder: Path,
) -> dict[str, Any]:
    keywords = {"power_weight": 0.1} | {k: v for k, v in given.items() if v is not None}
    designs = not all(call.is_scheme for call in calls.values())
    if designs and question.needs_targets and not keywords.keys() & {"sinr_db", "rate"}:
        raise InputError(
            "sinr_db is missing: add a line such as sinr_db = 10, or rate = 2, to [problem]"
        )
    if "noise_dbm" not in keywords:
        raise InputError(
            "noise_dbm is missing: add it to [problem]; the paper's model has -132.2, "
            "and the cell-free ones -94"
        )
    if "csi_error_db" in keywords and "csi_error_var" in keywords:
        raise InputError("csi_error_db and csi_error_var set the same thing: give one of them")
    for key, value in keywords.items():
        if keys.is_file_name(value) and (is_table(key) or key == "mean_gain"):
            keywords[key] = read_matrix(keys.located(value, folder), of_gains=key == "mean_gain")
        elif key == "rate" and isinstance(value, str | dict):
            keywords[key] = _scheme_of_targets(value, calls).description()
        elif isinstance(value, str) and key not in keys.OF_MODEL:
            raise InputError(f"{key} is the text {value!r}: write its value without quotes or unit")
    _settle_direction(keywords, "direction" in swept)
    has_scheme = any(call.is_scheme for call in calls.values())
    if has_scheme or isinstance(keywords.get("rate"), dict) or keywords.keys() & keys.ESTIMATION:
        _check_estimated(keywords, designs)
        keywords |= {name: value for name, value in _PILOTS.items() if name not in keywords}
    return keywords


def _scheme_of_targets(label: Any, calls: dict[str, Call]) -> Call:
    schemes = {name: Call(name, {"links": "dcc"}) for name in SCHEMES}
    schemes |= {name: call for name, call in calls.items() if call.is_scheme}
    if not isinstance(label, str) or label not in schemes:
        raise InputError(
            f"rate is {label!r:.60}: give bit/s/Hz without quotes or unit, or the textbook scheme "
            f"whose rates are the targets: {', '.join(schemes)}"
        )
    return schemes[label]


def _settle_direction(keywords: dict[str, Any], is_swept: bool) -> None:
    """The default is not stored, so that a study without the key can grow into a sweep of it."""
    direction = choice(keywords.pop("direction", "downlink"), "direction", ("downlink", "uplink"))
    if direction == "uplink":
        keywords["direction"] = direction
    for name, limit in LIMITS.items() if is_swept else ():
        if limit.direction not in (None, direction):
            keywords.pop(name, None)


def _check_estimated(keywords: dict[str, Any], designs: bool) -> None:
    precoding = keywords.get("precoding")
    if precoding is None and designs:
        raise InputError(
            'pilots and textbook schemes mean estimated channels: add precoding = "central", '
            '"l-mmse", "lp-mmse" or "mr" to [problem], for the methods that choose links'
        )
    if precoding is not None:
        choice(precoding, "precoding", PRECODINGS)
    if clashing := [key for key in _SET_BY_PILOTS if key in keywords]:
        raise InputError(f"on estimated channels, {clashing[0]} follows from the layout: drop it")
