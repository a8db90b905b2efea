"""A study, checked and spelled out: its draws, its sweep points and the solves at each."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsebeam._users_code import users_traceback
from sparsebeam.errors import InputError
from sparsebeam.io.limits import check_size
from sparsebeam.io.number_tables import read_array
from sparsebeam.io.stack import ChannelStack
from sparsebeam.problem import checks as _checks
from sparsebeam.questions.table import QUESTIONS
from sparsebeam.scenarios import Scenario
from sparsebeam.scenarios.presets import DENSITY_OF, POSITIONS_OF
from sparsebeam.studies.columns import KEPT, Columns
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.calls import Call, calls_by_label
from sparsebeam.studies.definition.fingerprints import fingerprint
from sparsebeam.studies.definition.keys import is_estimated, shares_links
from sparsebeam.studies.definition.own_gains import gain_source
from sparsebeam.studies.definition.problems import needs_draws, problem_keywords
from sparsebeam.studies.definition.sources import GainSource, RandomSource, Source, StackSource
from sparsebeam.studies.definition.study_file import read_study_file

FORMAT = 2
_MOST_POINTS = 10_000
_MOST_DRAWS = 10**12 - 1


class Point(NamedTuple):
    source: int  # an index into `Study.sources`
    problem: dict[str, Any]
    calls: tuple[Call, ...]


@dataclass(frozen=True)
class Study:
    seed: int
    layouts: int
    fadings: int
    labels: tuple[str, ...]
    sweep: dict[str, list[Any]]
    sources: tuple[Source, ...]
    points: tuple[Point, ...]  # every combination of the sweep, its last key changing fastest
    task: str = "solve"
    keep: tuple[str, ...] = ()
    hold_out: int = 0  # more draws of each layout, on which designs are only scored
    known: Callable[[range], Any] | None = None  # bool `[draw, cell]`: rows that the folder has

    @property
    def by_layout(self) -> bool:
        return shares_links(self.points[0].problem)

    @property
    def columns(self) -> Columns:
        return Columns(
            self.task, self.keep, [point.problem for point in self.points], self.hold_out
        )

    def gains(self) -> list[Any]:
        """Those of each source as `[layout, user, bs]`, if they are the user's own."""
        own = (source for source in self.sources if isinstance(source, GainSource))
        return [source.mean_gain[: self.layouts] for source in own]

    def description(self) -> dict[str, Any]:
        """All that decides the rows, in values that strict JSON can hold."""
        points = [
            {"network": source, "problem": problem, "methods": [x.description() for x in calls]}
            for source, problem, calls in self.points
        ]
        study = {
            "seed": self.seed,
            "layouts": self.layouts,
            "fadings": self.fadings,
            "methods": self.labels,
            "sweep": [{"key": key, "values": values} for key, values in self.sweep.items()],
            "networks": [source.identity for source in self.sources],
            "points": points,
        }
        usual = {"task": "solve", "keep": (), "hold_out": 0}  # Earlier formats had no others.
        return _plain(study | {x: getattr(self, x) for x in usual if getattr(self, x) != usual[x]})


def load_study(given: Any) -> Study:
    """From a TOML file, or from a mapping with the same keys."""
    if isinstance(given, Mapping):
        return _parse(given, Path())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"the study is a {type(given).__name__}: give a TOML file or a dict")
    content = read_study_file(given)
    try:
        return _parse(content, Path(given).expanduser().parent)
    except InputError as error:
        if users_traceback(error):
            raise
        raise InputError(f"{given}: {error}") from error


def _parse(given: Mapping[str, Any], folder: Path) -> Study:
    top = keys.table(given, "the study", None)
    if _count(top.get("format", FORMAT), "format", 1) > FORMAT:
        raise InputError(f"format {top['format']} is newer than {FORMAT}: upgrade sparsebeam")
    keys.table(given, "the study", keys.TOP + keys.TABLES)
    seed = _count(top.get("seed", 0), "seed", 0)
    fadings = _count(top.get("fadings", 1), "fadings", 1)
    hold_out = _count(top.get("hold_out", 0), "hold_out", 0)
    task = _checks.choice(top.get("task", "solve"), "task", tuple(QUESTIONS))
    keep = _keep(top.get("keep", ["users", "links"] * ("gains" in top)))
    question = QUESTIONS[task]
    methods = calls_by_label(top.get("methods", ["auto"]), folder, question)
    kind, network = _network(top)
    network_keys = keys.NETWORKS[kind]
    problem = keys.table(top.get("problem", {}), "[problem]", keys.PROBLEM + question.of_network)
    shared = {name: problem.pop(name) for name in question.of_network if name in problem}
    methods = {label: Call(call.method, shared | call.options) for label, call in methods.items()}
    options = {option for call in methods.values() for option in call.option_keys(question)}
    sweep = _sweep(top.get("sweep", {}), (*keys.PROBLEM, *network_keys, *sorted(options)))
    # An option of a user's function stays its own, though a later release took up its name.
    only_options = options - keys.OF_VERSION_1 - {*network, *problem}
    of_network, of_problem = set(network_keys) - only_options, set(keys.PROBLEM) - only_options
    for count, density in DENSITY_OF.items():
        count = POSITIONS_OF[count] if network.get(POSITIONS_OF[count]) is not None else count
        if density in sweep and all(x is not None for x in sweep.get(count, [network.get(count)])):
            raise InputError(f"sweeping {density} changes nothing while {count} is set: drop one")

    sources: dict[tuple[int, ...], Source] = {}
    points = []
    for indices in itertools.product(*(range(len(values)) for values in sweep.values())):
        at = dict(zip(sweep, indices, strict=True))
        values = {key: sweep[key][index] for key, index in at.items()}
        which = tuple(index for key, index in at.items() if key in of_network)
        if which not in sources:
            chosen = keys.among(values, of_network)
            sources[which] = _source(
                kind, network | chosen, chosen, folder, seed, fadings + hold_out
            )
        calls = {label: call.at(values, question) for label, call in methods.items()}
        swept = keys.among(values, of_problem)
        keywords = problem_keywords(problem | swept, calls, question, swept, folder)
        points.append(Point(list(sources).index(which), keywords, tuple(calls.values())))

    found = tuple(sources.values())
    if hold_out or any(shares_links(point.problem) for point in points):
        _check_shared_links("fadings" in top, fadings, hold_out, points, found)
    layouts = _layouts(top.get("layouts"), fadings, hold_out, found)
    study = Study(
        seed, layouts, fadings, tuple(methods), sweep, found, tuple(points), task, keep, hold_out
    )
    if taken := sorted(sweep.keys() & study.columns.taken - set(network_keys)):
        raise InputError(
            f"{taken[0]} in [sweep] is also a column of the rows: rename that option, "
            "or list its method once for each value"
        )
    return study


def _count(value: Any, name: str, low: int) -> int:
    whole = isinstance(value, float) and value.is_integer()  # People write 1e3.
    return _checks.whole_number(int(value) if whole else value, name, low)


def _keep(given: Any) -> tuple[str, ...]:
    wanted = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, str) and each in KEPT for each in wanted):
        raise InputError(f"keep is {given!r:.60}: give a list from {', '.join(KEPT)}")
    return tuple(each for each in KEPT if each in wanted)


def _network(top: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Which of [scenario], [channels] and [gains] it has, and the keywords there."""
    if len(names := [name for name in keys.NETWORKS if name in top]) != 1:
        raise InputError(
            "a study needs [scenario], [channels] or [gains]: give exactly one; "
            "an empty [scenario] is the paper's"
        )
    given = top[name := names[0]]
    if name == "scenario":
        given = asdict(given) if isinstance(given, Scenario) else given
    elif not isinstance(given, Mapping):
        given = {"file": given}
    return name, keys.table(given, f"[{name}]", keys.NETWORKS[name])


def _source(
    kind: str, keywords: dict[str, Any], swept: dict[str, Any], folder: Path, seed: int, draws: int
) -> Source:
    if kind == "scenario":
        for name in POSITIONS_OF.values():
            if keys.is_file_name(file := keywords.get(name)):
                keywords[name] = read_array(keys.located(file, folder))
        return RandomSource(Scenario(**keywords), seed, draws)
    if (file := keywords.pop("file", None)) is None:
        raise InputError(f'[{kind}] has no file: add a line such as file = "stack.npy"')
    if isinstance(file, list | tuple) and file and all(map(keys.is_file_name, file)):
        file = [keys.located(each, folder) for each in file]
    elif keys.is_file_name(file):
        file = keys.located(file, folder)
    if kind == "gains":
        return gain_source(keywords | {"file": file}, swept, seed, draws)
    return StackSource(ChannelStack(file, **keywords), seed, draws)


def _sweep(given: Any, known: tuple[str, ...]) -> dict[str, list[Any]]:
    sweep = keys.table(given, "[sweep]", known)
    for key, values in sweep.items():
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{key} in [sweep] is {values!r:.60}: give a list, such as [1, 2]")
        if key == "file" and not all(map(keys.is_file_name, values)):
            raise InputError("file in [sweep] must be a list of file names: save each stack first")
        sweep[key] = values
    if (count := math.prod(map(len, sweep.values()))) > _MOST_POINTS:
        raise InputError(f"[sweep] has {count:,} combinations: keep it to {_MOST_POINTS:,}")
    for key, values in sweep.items():
        plain = _plain(values)
        if twice := [value for index, value in enumerate(plain) if plain.index(value) < index]:
            raise InputError(f"{key} in [sweep] has {twice[0]!r:.60} twice: give each value once")
    return {key: list(values) for key, values in sweep.items()}


def _check_shared_links(
    has_fadings: bool, fadings: int, hold_out: int, points: list[Point], sources: tuple[Source, ...]
) -> None:
    problems = [point.problem for point in points]
    estimated = any(map(is_estimated, problems))
    if estimated and not all(map(is_estimated, problems)):
        raise InputError("precoding is unset at some sweep points: give it at each")
    if estimated and isinstance(sources[0], StackSource):
        raise InputError(
            "pilots need a layout's covariances, which [channels] does not hold: "
            "use [scenario] or [gains]"
        )
    usual = "average" if estimated else "each"
    if hold_out and any(str(each.get("over_draws", usual)) == "each" for each in problems):
        raise InputError(
            "hold_out scores one design on a layout's fresh draws: "
            'give over_draws = "average" or a precoding in [problem]'
        )
    if not all(map(shares_links, problems)):
        raise InputError('over_draws is unset at some sweep points: give "each" or "average"')
    averaged = any(needs_draws(p.problem, [call.method for call in p.calls]) for p in points)
    if not has_fadings and averaged:
        raise InputError(
            "the links are chosen once for a layout's fading draws: "
            f"add a line such as fadings = {500 if estimated else 20} at the top"
        )
    if hold_out and fadings == 1 and averaged:
        raise InputError("hold_out needs a design for many draws: raise fadings")
    # Moments and schemes take their draws a few at a time.
    if not estimated or any(each.get("precoding") == "central" for each in problems):
        remedy = "lower fadings" + " or hold_out" * bool(hold_out)
        for source in sources:
            check_size([fadings + hold_out, source.values_per_draw], "a layout's draws", remedy)


def _layouts(given: Any, fadings: int, hold_out: int, sources: tuple[Source, ...]) -> int:
    """By default all that the user's own stacks hold."""
    each, name = fadings + hold_out, "(fadings + hold_out)" if hold_out else "fadings"
    gains = [len(source.mean_gain) for source in sources if isinstance(source, GainSource)]
    draws = [source.num_draws for source in sources if isinstance(source, StackSource)]
    if given is None:
        if not (held := gains or draws):
            raise InputError("layouts is missing: add a line such as layouts = 100 at the top")
        if len(set(held)) > 1:
            unit = "layouts" if gains else "draws"
            raise InputError(f"the stacks have {held} {unit}: give layouts, to use the first few")
        if draws and draws[0] % each:
            raise InputError(
                f"{name} = {each} does not divide the stack's {draws[0]} draws: "
                "correct it, or give layouts"
            )
        given = gains[0] if gains else draws[0] // each
    layouts = _count(given, "layouts", 1)
    if layouts > min(gains, default=layouts):
        raise InputError(f"layouts is {layouts:,}, but the gains have {min(gains):,}: lower it")
    if layouts * each > (most := min(draws, default=_MOST_DRAWS)):
        raise InputError(
            f"layouts x {name} is {layouts * each:,} draws, of at most {most:,}: lower one"
        )
    return layouts


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if callable(value):  # as an option of a user's function
        return fingerprint(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value if value is None or isinstance(value, int | str) else str(value)
