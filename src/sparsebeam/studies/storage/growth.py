"""Whether one study contains another, and where the smaller one's rows go in the larger.

Both are given as descriptions. A cell is one method at one sweep point.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Description = dict[str, Any]
NEVER_CHANGED = ("seed", "task", "keep", "hold_out")


def by_layout(study: Description) -> bool:
    return any(point["problem"].keys() & {"over_draws", "pilots"} for point in study["points"][:1])


def draws_per_layout(study: Description) -> int:
    return 1 if by_layout(study) else study["fadings"]


def cell_places(old: Description, new: Description) -> NDArray[np.int64]:
    """The index of each old cell among the new, or -1. Cells match by all that decides a row."""
    free = defaultdict(list)
    for index, cell in reversed(list(enumerate(_cells(new)))):
        free[cell].append(index)
    return np.array([free[cell].pop() if free[cell] else -1 for cell in _cells(old)], np.int64)


def changed_functions(old: Description, new: Description) -> list[str]:
    """The labels whose function has another hash."""
    before, after = (
        {label: call.get("source_sha256") for label, call in _calls(each, each["points"][0])}
        for each in (old, new)
    )
    return [key for key, was in before.items() if was and after.get(key) not in (None, was)]


def obstacle(old: Description, new: Description, replaced: Collection[str] = ()) -> str:
    """Why `new` is not `old` or more of it, leaving out the `replaced` labels; else empty."""
    for key in NEVER_CHANGED:
        if old.get(key) != new.get(key):
            return _difference(old.get(key, "unset"), new.get(key, "unset"), key)
    for key in ("layouts", "fadings"):
        if new[key] < old[key]:
            return _difference(old[key], new[key], key)
    stacked = any("channels_sha256" in network for network in old["networks"])
    if new["fadings"] != old["fadings"] and (stacked or by_layout(old)):
        cause = "regroups the file's draws" if stacked else "changes every row of a layout"
        return f"{_difference(old['fadings'], new['fadings'], 'fadings')}, which {cause}"
    labels = old["methods"]
    lost = np.flatnonzero(cell_places(old, new) < 0).tolist()
    if not (lost := [cell for cell in lost if labels[cell % len(labels)] not in replaced]):
        return ""
    if not set(labels) <= set(new["methods"]):
        return _difference(labels, new["methods"], "methods")
    swept = {entry["key"]: entry["values"] for entry in new["sweep"]}
    for entry in old["sweep"]:
        if any(value not in swept.get(entry["key"], ()) for value in entry["values"]):
            return _difference(entry["values"], swept.get(entry["key"], "no sweep"), entry["key"])
    there = json.loads(_cells(old)[lost[0]])
    candidates = [json.loads(cell) for cell in _cells(new)]
    nearest = min(
        (cell for cell in candidates if cell["label"] == there["label"]),
        key=lambda cell: sum(
            cell[part].get(key) != value
            for part in ("network", "problem", "method")
            for key, value in there[part].items()
        ),
    )
    return _difference(there, nearest, "study") or "a sweep is shorter"


def _calls(study: Description, point: dict[str, Any]) -> Iterable[tuple[str, dict[str, Any]]]:
    return zip(study["methods"], point["methods"], strict=True)


def _cells(study: Description) -> list[str]:
    cells = (
        {"network": study["networks"][point["network"]], "problem": point["problem"]}
        | {"label": label, "method": call}
        for point in study["points"]
        for label, call in _calls(study, point)
    )
    return [json.dumps(cell, sort_keys=True) for cell in cells]


def _difference(there: Any, here: Any, name: str) -> str:
    if there == here:
        return ""
    if isinstance(there, dict) and isinstance(here, dict):
        key = next(key for key in there | here if there.get(key, ...) != here.get(key, ...))
        return _difference(there.get(key, "unset"), here.get(key, "unset"), key)
    return f"{name}: {there!r:.70} there, {here!r:.70} here"
