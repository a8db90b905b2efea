"""Which key belongs in which table of a study, and what to say about one that does not."""

import difflib
import inspect
import os
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.picks import SELECTORS
from sparsebeam.problem import Problem
from sparsebeam.questions.table import EFFORT
from sparsebeam.scenarios import Scenario

TOP = ("format", "seed", "layouts", "fadings", "hold_out", "methods", "task", "keep")
SCENARIO = (*(field.name for field in fields(Scenario)), "preset")
CHANNELS = ("file", "var", "axes", "antennas", *SELECTORS)
GAINS = ("file", "unit", "var", "axes", "antennas", "draw")
NETWORKS = {"scenario": SCENARIO, "channels": CHANNELS, "gains": GAINS}
TABLES = (*NETWORKS, "problem", "sweep")
# Any of these puts a study on estimated channels. They are keywords of `cellfree.Estimation`.
ESTIMATION = ("precoding", "pilots", "block", "pilot_power_dbm", "user_power_dbm")
# These choose the signal model, each by a word.
OF_MODEL = ("over_draws", "direction", "precoding")
PROBLEM = (
    *(key for key in inspect.signature(Problem).parameters if key not in ("channels", "antennas")),
    "csi_error_db",
    *ESTIMATION,
)
# The keys of [scenario], [channels] and [problem] that version 1 of the study file had.
OF_VERSION_1 = frozenset(
    (
        *("num_bs", "num_users", "antennas", "bs_density_per_km2", "user_density_per_km2"),
        *("area_km2", "placement", "min_distance_m", "antenna_gain_db", "path_loss_at_1km_db"),
        *("path_loss_per_decade_db", "shadowing_db", "wrap_around", "preset", "file", "var"),
        *("axes", "draw", "batch", "time_step", "subcarrier", "rx_antenna", "sinr_db"),
        *("noise_dbm", "power_weight", "conjugate", "over_draws", "max_power_dbm", "link_load"),
        *("bs_max_power_dbm", "bs_max_load", "allowed_links", "csi_error_var", "bs_cost"),
        *("link_weight", "max_active_bs", "max_links_per_user", "max_links", "csi_error_db"),
    )
)

_HOMES = (
    (TOP, "at the top, above the first [table]"),
    *((known, f"in [{name}]") for name, known in NETWORKS.items()),
    (PROBLEM, "in [problem]"),
    (EFFORT, 'with a method, as in methods = [{name = "exact", node_limit = 1000}]'),
)


def table(given: Any, place: str, known: Collection[str] | None) -> dict[str, Any]:
    """`given` with its keys in lower case, once each is among the `known`."""
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a table of key = value, but is {given!r:.60}")
    entries: dict[str, Any] = {}
    for written, value in given.items():
        key = str(written).strip().lower().replace("-", "_")
        if key in entries:
            raise InputError(f"{key} appears twice in {place}: give it once")
        if known is not None and key not in known:
            raise InputError(f"unknown key {written!r} in {place}: {_remedy(key, known)}")
        entries[key] = value
    return entries


def among(values: dict[str, Any], wanted: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in wanted}


def is_estimated(keywords: Collection[str]) -> bool:
    """Whether the channels are known only from pilots."""
    return "pilots" in keywords


def shares_links(keywords: Collection[str]) -> bool:
    """Whether a layout's fading draws share their links, and so make one row together."""
    return "over_draws" in keywords or is_estimated(keywords)


def is_file_name(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def located(name: Any, folder: Path) -> Path:
    if not str(name).isprintable():  # TOML has read "data\new.npy" as a line break.
        raise InputError(f"the file name {name!r} has a control character: write paths with /")
    return folder / os.path.expanduser(name)  # noqa: PTH111 (Path raises for an unknown user)


def _remedy(key: str, known: Collection[str]) -> str:
    for keys, home in _HOMES:
        if key in keys:
            return f"it belongs {home}"
    nearest = [each for each in known if each.startswith(f"{key}_")]
    nearest += difflib.get_close_matches(key, known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
