"""`_study.json`: what a folder says of its study, and in which version of the format."""

import json
from pathlib import Path
from typing import Any

from sparsebeam._version import __version__
from sparsebeam.errors import InputError
from sparsebeam.questions.table import QUESTIONS
from sparsebeam.studies.columns import OF_KEEP
from sparsebeam.studies.storage.reading import names_in, reaching

FORMAT = 4
MANIFEST = "_study.json"
_DESCRIPTION = {
    "seed": int,
    "layouts": int,
    "fadings": int,
    "methods": list,
    "sweep": list,
    "networks": list,
    "points": list,
}
_OPTIONAL = {"task": str, "keep": list, "hold_out": int}


def manifest_of(study: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "version": __version__, "study": study}


def damaged(folder: Path) -> InputError:
    return InputError(f"{folder / MANIFEST} is damaged: restore it, or choose another folder")


def read_study(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if MANIFEST not in names_in(folder):
        raise InputError(f"{folder} has no {MANIFEST}: give the folder that a study wrote")
    with reaching(path):
        content = path.read_bytes()
    try:
        manifest = json.loads(content)
        newer = manifest["format"] > FORMAT
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(folder) from error
    if newer:
        raise InputError(
            f"{folder} is in format {manifest['format']}, newer than {FORMAT}: upgrade sparsebeam"
        )
    if not isinstance(study := manifest.get("study"), dict) or not _is_whole(study):
        raise damaged(folder)
    return study


def _is_whole(study: dict[str, Any]) -> bool:
    kinds = _DESCRIPTION | {key: kind for key, kind in _OPTIONAL.items() if key in study}
    return (
        {key: type(value) for key, value in study.items()} == kinds
        and study.get("task", "solve") in QUESTIONS
        and all(kept in list(OF_KEEP) for kept in study.get("keep", ()))
        and all(
            isinstance(point, dict) and isinstance(point.get("problem"), dict)
            for point in study["points"]
        )
    )
