"""The public interface as plain data, and what a later one has lost of it.

Run it at a release to store that release's record: `python tests/interface.py`.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pickle
import sys
import typing
from pathlib import Path

import numpy as np
import typer

import sparsebeam as sb
from sparsebeam.cli import main
from sparsebeam.cli.app import app
from sparsebeam.methods.table import METHODS, check_request, function_of
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.study import load_study

DATA = Path(__file__).parent / "data"
RELEASES = DATA / "releases"
PACKAGES = ("", ".cellfree", ".cli", ".conic", ".io", ".plots", ".scenarios", ".studies")

# What the stored pickles were built from. Add to these, but change nothing.
PROBLEM = {
    "channels": [[[1 + 2j, -1j], [3, 0]], [[0.5, 1j], [-2, 0]]],
    "sinr_db": [3, 4],
    "noise_dbm": [-1, -2],
    "power_weight": 0.25,
    "conjugate": True,
    "antennas": (2, 1),
    "max_power_dbm": 30,
    "bs_max_power_dbm": [20, np.inf],
    "link_load": [1, 2],
    "bs_max_load": [3, 2],
    "allowed_links": [[True, False], [True, True]],
    "csi_error_var": [[0.01, 0], [0.02, 0.03]],
    "bs_cost": [0.5, 2],
    "link_weight": 0.75,
    "max_active_bs": 2,
    "max_links_per_user": [2, 1],
    "max_links": 3,
    "over_draws": "average",
    "csi_error_cov": np.broadcast_to([[0.25, 0], [0, 0]], (2, 2, 2, 2)),
    "bs_max_rate": [4, 5],
    "prelog": 0.5,
    "mean_gain": [[1, 2], [3, 4]],
    "pilot_assignment": [0, 0],
}
# The keywords that clash with those above.
LOCAL_UPLINK = {
    "noise_dbm": [-1, -1],
    "rate": [1, 2],
    "direction": "uplink",
    "user_max_power_dbm": [20, 23],
}
MOMENTS = {"mean": np.arange(8).reshape(2, 2, 2) * 1j, "variance": np.ones((2, 2, 2))}
SOLUTION = {
    "status": "feasible",
    "method": "search",
    "beamformers": np.array([[[1 + 2j, -0.5j], [0, 0]], [[0, 0], [0, 0]]]),
    "sinr_db": np.array([10, -np.inf]),
    "objective": 2.5,
    "lower_bound": 1.5,
    "reason": "user 1 left out",
    "stats": {"nodes": 7},
    "over_draws": None,
    "margin_db": 1.25,
    "margin_upper_bound_db": 1.5,
    "prelog": 0.5,
    "direction": "uplink",
    "user_power_mw": np.array([3.0, 0.0]),
    "shows_rates": True,
    "utility": 1.75,
    "fairness": "sum",
}
AVERAGED = np.array([[[[1 + 2j, -1j]], [[0.5, 2]]], [[[2, 1j]], [[-1j, 3]]]])  # two draws

# A flag may come to take more than it did.
_WIDER_TYPES = {"int": ("float", "str"), "float": ("str",), "Path": ("str",)}


def describe():
    record = {
        "python": {f"sparsebeam{name}": _package(f"sparsebeam{name}") for name in PACKAGES},
        "methods": {name: _method(name) for name in METHODS},
        "command": _command(typer.main.get_command(app)),
        "study": _study(),
        "json": _json_outputs(),
    }
    return json.loads(json.dumps(record))


def breaches(released, today, path=()):
    """One line for each thing that worked with `released` and does not with `today`."""
    place, key = " > ".join(path), path[-1] if path else ""
    if isinstance(released, dict) and isinstance(today, dict):
        lines = [f"{place}: {name} is gone" for name in released if name not in today]
        for name in released.keys() & today.keys():
            lines += breaches(released[name], today[name], (*path, name))
        return sorted(lines)
    if isinstance(released, list) and isinstance(today, list):
        if key == "required":
            return [f"{place}: {name} is new" for name in today if name not in released]
        if key != "positional":
            return [f"{place}: {name} is gone" for name in released if name not in today]
        today = today[: len(released)]
    if today == released or (key == "type" and today in _WIDER_TYPES.get(released, ())):
        return []
    return [f"{place}: {released} became {today}"]


def signature(function):
    """The order of the parameters matters only for those that can be given by position."""
    every = inspect.signature(function).parameters.values()
    named = [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "by_keyword": [p.name for p in named if p.kind is not p.POSITIONAL_ONLY],
        "variadic": [p.kind.description for p in every if p not in named],
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
    }


def _package(name):
    package = importlib.import_module(name)
    return {each: _public(each, getattr(package, each)) for each in package.__all__}


def _public(name, thing):
    if inspect.isclass(thing):
        return _class(thing)
    if callable(thing):
        return signature(thing)
    return {} if name == "__version__" else {"value": repr(thing)}


def _class(cls):
    if issubclass(cls, Exception):
        return {"bases": [base.__name__ for base in cls.__mro__[1:-1]]}
    names = set(dir(_stored_results() if cls is sb.studies.Results else cls))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    public = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        "constructor": signature(cls),
        "attributes": [name for name, each in public.items() if not callable(each)],
        "methods": {name: signature(each) for name, each in public.items() if callable(each)},
    }


def _method(name):
    every = inspect.signature(function_of(name)).parameters.values()
    honoured = []
    for limit in sb.Problem(**PROBLEM).limits:
        with contextlib.suppress(sb.InputError):
            check_request(name, [limit])
            honoured.append(limit)
    options = {p.name: repr(p.default) for p in every if p.kind is p.KEYWORD_ONLY}
    return {"options": options, "honours": honoured}


def _command(command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    hints = typing.get_type_hints(command.callback)
    types = {name: (typing.get_args(hint) or [hint])[0].__name__ for name, hint in hints.items()}
    return {
        "positional": [types[p.name] for p in arguments],
        "required": [
            f"argument {arguments.index(p)}" if p in arguments else p.opts[0]
            for p in command.params
            if p.required
        ],
        "help": command.context_settings.get("help_option_names", []),
        "flags": {
            spelling: {"type": types[p.name], "default": repr(p.default)}
            for p in command.params
            if p not in arguments
            for spelling in (*p.opts, *p.secondary_opts)
        },
        "commands": {name: _command(c) for name, c in getattr(command, "commands", {}).items()},
    }


def _stored_results():
    return sb.studies.Results(DATA / "study_v1" / "results")


def _study():
    least = load_study({"layouts": 1, "scenario": {}, "problem": {"sinr_db": 0, "noise_dbm": 0}})
    results = _stored_results()
    return {
        "keys": {
            "top": keys.TOP + keys.TABLES,
            "scenario": keys.SCENARIO,
            "channels": keys.CHANNELS,
            "problem": keys.PROBLEM,
            "method": keys.EFFORT,
        },
        "defaults": {
            "seed": least.seed,
            "fadings": least.fadings,
            "methods": ", ".join(least.labels),
            "power_weight": least.points[0].problem["power_weight"],
        },
        "rows": list(results.rows()),
        "summary": list(results.summary(versus="full-cooperation")),
    }


def _json_outputs():
    network = [str(DATA / "cases" / "random_3x2x3_0.npy"), "--sinr-db=20", "--noise-dbm=-132.2"]
    outputs = {}
    for command in ("solve", "front"):
        for outcome, flags in (("design", []), ("infeasible", ["--max-power-dbm=10"])):
            with contextlib.redirect_stdout(io.StringIO()) as out:
                main([command, *network, "--json", *flags])
            outputs[f"{command}, {outcome}"] = _shape(json.loads(out.getvalue()))
    return outputs


def _shape(value):
    """The keys and the kinds of value. What `stats` holds is no promise."""
    if isinstance(value, dict):
        shown = {key: each for key, each in value.items() if key != "stats_not_finite"}
        return {key: {} if key == "stats" else _shape(each) for key, each in shown.items()}
    if isinstance(value, list):
        return {"each": _shape(value[0])} if value else {}
    return {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value), "null")


def store_release():
    record = RELEASES / f"{sb.__version__}.json"
    if record.exists():
        sys.exit(f"{record} exists, and a release's record never changes: raise the version first")
    text = json.dumps(describe(), indent=1) + "\n"
    pickled = {"problem": sb.Problem(**PROBLEM), "solution": sb.Solution(**SOLUTION)}
    pickled["local_uplink"] = sb.Problem(sb.Moments(**MOMENTS), **LOCAL_UPLINK)
    averaged = sb.Problem(AVERAGED, sinr_db=0, noise_dbm=0, over_draws="average")
    pickled["with_rule"] = sb.min_power(averaged)
    pickled["evaluation"] = sb.evaluate(averaged, pickled["with_rule"].beamformers / 2)
    given = {"problem": PROBLEM, "solution": SOLUTION, "local_uplink": LOCAL_UPLINK}
    pickled["keywords"] = {name: list(keywords) for name, keywords in given.items()}
    RELEASES.mkdir(exist_ok=True)
    record.with_suffix(".pickle").write_bytes(pickle.dumps(pickled))
    record.write_text(text, encoding="ascii")


if __name__ == "__main__":
    store_release()
