"""What a worker does: solve some draws at every sweep point with every method.

Where a study sets `over_draws`, a whole layout takes the place of a draw, here and in scheduling.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _version
from sparsebeam.errors import InputError
from sparsebeam.methods.table import solve
from sparsebeam.problem import Problem, relative_error_var
from sparsebeam.solution import links_of
from sparsebeam.studies.sources import RandomSource, SentChannels, WholeLayouts, draws_of
from sparsebeam.studies.study import Point, Study
from sparsebeam.studies.trial import warm_up

# A row is its status, its reason, and these.
NUMBERS = (
    "num_users",
    "num_bs",
    "num_links",
    "backhaul_cost",
    "power_mw",
    "objective",
    "lower_bound",
    "solves",
    "time_s",
)
_NO_DESIGN = (math.nan,) * 4
_UNSOLVED = (*_NO_DESIGN, math.nan, math.nan, 0.0)


@dataclass(frozen=True)
class Batch:
    """The rows of consecutive draws, ordered by draw, then point, then method."""

    draws: range
    statuses: Sequence[str]
    reasons: Sequence[str]
    numbers: NDArray[np.float64]  # [NUMBERS, row], NaN where there is none
    elapsed_s: float

    @classmethod
    def from_rows(cls, draws: range, rows: list[tuple[Any, ...]], elapsed_s: float) -> "Batch":
        statuses, reasons, *numbers = zip(*rows, strict=True)
        # Pickle sends an object once, so equal reasons become one object.
        seen: dict[str, str] = {}
        shared = [seen.setdefault(reason, reason) for reason in reasons]
        return cls(draws, statuses, shared, np.array(numbers, dtype=float), elapsed_s)


@dataclass(frozen=True)
class Task:
    """All that a worker needs. Once `budget_s` is spent, it returns the draws done so far."""

    draws: range
    budget_s: float
    seed: int
    fadings: int
    points: tuple[Point, ...]
    sources: tuple[RandomSource | SentChannels | WholeLayouts, ...]
    version: str

    @classmethod
    def of(cls, study: Study, draws: range, budget_s: float) -> "Task":
        wanted = draws_of(draws, study.fadings) if study.by_layout else draws
        sources: tuple[Any, ...] = tuple(source.for_worker(wanted) for source in study.sources)
        if study.by_layout:
            sources = tuple(WholeLayouts(source, study.fadings) for source in sources)
        shared = study.seed, 1 if study.by_layout else study.fadings, study.points
        return cls(draws, budget_s, *shared, sources, _version.__version__)

    def run(self) -> Batch:
        if self.version != _version.__version__:
            raise InputError(f"it has sparsebeam {_version.__version__}, not {self.version}")
        # Loading kernels is neither a draw's time nor a guide to the size of the next task.
        for point in self.points:
            for call in point.calls:
                warm_up(call, (), point.problem.get("over_draws"))
        started = time.perf_counter()
        rows: list[tuple[Any, ...]] = []
        antennas = [source.antennas for source in self.sources]
        drawn = zip(*(source.channels(self.draws) for source in self.sources), strict=True)
        for draw, channels in zip(self.draws, drawn, strict=True):
            seed = method_seed(self.seed, *divmod(draw, self.fadings))
            for point in self.points:
                rows += _solve_point(channels[point.source], antennas[point.source], point, seed)
            if (elapsed_s := time.perf_counter() - started) > self.budget_s:
                break
        return Batch.from_rows(range(self.draws.start, draw + 1), rows, elapsed_s)

    def failed(self, reason: str) -> Batch:
        rows = []
        drawn = zip(*(source.channels(self.draws) for source in self.sources), strict=True)
        for channels in drawn:
            for point in self.points:
                rows += _unsolved("failed", reason, channels[point.source], point)
        return Batch.from_rows(self.draws, rows, 0.0)


def method_seed(seed: int, layout: Any, fading: Any) -> Any:
    """The `seed` that `solve` gets at a draw, or at arrays of draws."""
    prime = 2**31 - 1
    return ((seed % prime * 1_000_003 + layout) % prime * 1_000_003 + fading) % prime


def make_problem(channels: Any, antennas: Any, keywords: dict[str, Any]) -> Problem:
    if "csi_error_db" in keywords:
        keywords = dict(keywords)
        if not np.array_equal(error_db := keywords.pop("csi_error_db"), -math.inf):
            keywords["csi_error_var"] = relative_error_var(channels, antennas, error_db)
    return Problem(channels, antennas=antennas, **keywords)


def _solve_point(channels: Any, antennas: Any, point: Point, seed: int) -> list[tuple[Any, ...]]:
    if isinstance(channels, InputError):
        return _unsolved("failed", _one_line(channels), channels, point)
    if not channels.size:
        return _unsolved("empty", "no BS" if channels.shape[-3] else "no user", channels, point)
    try:
        problem = make_problem(channels, antennas, point.problem)
    except Exception as error:
        return _unsolved("failed", _one_line(error), channels, point)

    users, bss, _ = channels.shape[-3:]
    rows: list[tuple[Any, ...]] = []
    for method, options in point.calls:
        started = time.perf_counter()
        try:
            solution = solve(problem, method, seed=seed, **options)
        except Exception as error:
            rows.append(("failed", _one_line(error), users, bss, *_UNSOLVED))
            continue
        time_s = time.perf_counter() - started
        design: tuple[Any, ...] = _NO_DESIGN
        if (beams := solution.beamformers) is not None:
            # Solution's own properties take four times as long, which shows on small networks.
            links = np.count_nonzero(links_of(beams))
            power_mw = np.vdot(beams, beams).real / problem.num_draws
            design = links, links - users, power_mw, solution.objective
        solves = solution.stats.get("projections", solution.stats.get("solves", math.nan))
        effort = solution.lower_bound, solves, time_s
        rows.append((solution.status, solution.reason, users, bss, *design, *effort))
    return rows


def _unsolved(status: str, reason: str, channels: Any, point: Point) -> list[tuple[Any, ...]]:
    users, bss, _ = getattr(channels, "shape", (math.nan,) * 3)[-3:]
    return [(status, reason, users, bss, *_UNSOLVED)] * len(point.calls)


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
