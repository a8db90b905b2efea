"""What a worker does: solve some draws at every sweep point with every method.

Where its draws share their links, a whole layout takes the place of a draw, here and in scheduling.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _version
from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam._users_code import users_traceback
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.questions.hold_out import score_design
from sparsebeam.studies.columns import BROKEN_CAPS, Batch, Row
from sparsebeam.studies.definition.calls import Call
from sparsebeam.studies.definition.study import Point, Study
from sparsebeam.studies.running.checks import warm_up
from sparsebeam.studies.running.compile_notice import send_from_worker
from sparsebeam.studies.running.layouts import EstimatedLayout, layouts_of, sharing_order


@dataclass(frozen=True)
class Task:
    """All that a worker needs. Once `budget_s` is spent, it returns the draws done so far."""

    draws: range
    budget_s: float
    study: Study  # without what only the caller needs
    known: NDArray[np.bool_]  # [draw, point, method]: rows to skip
    version: str

    @classmethod
    def of(cls, study: Study, draws: range, budget_s: float) -> "Task":
        each = study.fadings + study.hold_out if study.by_layout else 1
        wanted = range(draws.start * each, draws.stop * each)
        sources = tuple(source.for_worker(wanted) for source in study.sources)
        shape = len(draws), len(study.points), len(study.labels)
        known = study.known(draws).reshape(shape) if study.known else np.zeros(shape, bool)
        sent = replace(study, sweep={}, sources=sources, known=None)
        return cls(draws, budget_s, sent, known, _version.__version__)

    def run(self) -> Batch:
        if self.version != _version.__version__:
            raise InputError(f"it has sparsebeam {_version.__version__}, not {self.version}")
        send_from_worker()
        points = [p._replace(calls=tuple(map(Call.opened, p.calls))) for p in self.study.points]
        solver, streams = _Solver(self.study), self._layouts()
        # The clock leaves out loading kernels, but not the imports of a first solve.
        for point in points:
            for call in point.calls:
                warm_up(call, (), point.problem, solver.columns.question)
        order = sorted(range(len(points)), key=lambda at: sharing_order(points[at].problem))
        order.sort(key=lambda at: points[at].source)
        started_s, rows, done = solving_clock_s(), list[Row](), 0
        for known in self.known.tolist():
            by_point: list[list[Row]] = [[]] * len(points)
            for source, places in groupby(order, lambda at: points[at].source):
                layout = next(streams[source])  # What the one before has shared is freed.
                for at in places:
                    by_point[at] = solver.rows(layout, points[at], known[at])
            rows += chain.from_iterable(by_point)
            done += 1
            if (elapsed_s := solving_clock_s() - started_s) > self.budget_s:
                break
        return Batch(self.draws[:done], elapsed_s, solver.columns.gathered(rows), solver.tracebacks)

    def failed(self, reason: str) -> Batch:
        rows = []
        for layouts in zip(*self._layouts(), strict=True):
            for point in self.study.points:
                rows += [_row("failed", reason, layouts[point.source])] * len(point.calls)
        return Batch(self.draws, 0.0, self.study.columns.gathered(rows), {})

    def _layouts(self) -> list[Iterator[Any]]:
        problem, hold_out = self.study.points[0].problem, self.study.hold_out
        return [layouts_of(source, problem, self.draws, hold_out) for source in self.study.sources]


class _Solver:
    """Makes the rows, and keeps the first traceback of each user's function."""

    def __init__(self, study: Study) -> None:
        self.columns, self._holds_out = study.columns, study.hold_out > 0
        self.tracebacks: dict[str, str] = {}
        self._solvers: dict[int, partial[Any]] = {}  # by the call

    def rows(self, layout: Any, point: Point, known: list[bool]) -> list[Row]:
        """`layout` is one of `layouts_of`."""
        if isinstance(layout, InputError):
            return [_row("failed", _one_line(layout), layout)] * len(known)
        if 0 in layout.counts:
            reason = "no BS" if layout.counts[0] else "no user"
            return [_row("empty", reason, layout)] * len(known)
        rows, problem, held_out = list[Row](), None, None
        for call, is_known in zip(point.calls, known, strict=True):
            try:
                if is_known:
                    rows.append({})
                elif call.is_scheme:
                    rows.append(self._of_scheme(layout, point.problem, call))
                else:
                    if problem is None:
                        held_out = layout.problem(point.problem, True) if self._holds_out else None
                        problem = layout.problem(point.problem)
                    rows.append(self._of_method(layout, problem, held_out, call))
            except Exception as error:
                if str(call.method) not in self.tracebacks and (trace := users_traceback(error)):
                    self.tracebacks[str(call.method)] = trace
                rows.append(_row("failed", _one_line(error), layout))
        return rows

    def _of_method(
        self, layout: Any, problem: Problem, held_out: Problem | None, call: Call
    ) -> Row:
        if (solve := self._solvers.get(id(call))) is None:  # It checks each problem itself too.
            first = self.columns.question.solver(problem, call.method, call.options)
            solve = self._solvers[id(call)] = partial(first.func, **first.keywords)
        started_s = solving_clock_s()
        solution = solve(problem, seed=layout.seed)
        time_s = solving_clock_s() - started_s
        row = _row(solution.status, solution.reason, layout)
        row |= {"lower_bound": solution.lower_bound, "time_s": time_s}
        row["solves"] = solution.stats.get("projections", solution.stats.get("solves"))
        if (beams := solution.beamformers) is None or solution.links is None:
            return row
        # Solution's own property takes four times as long, which shows on small networks.
        if problem.direction == "uplink":
            row["power_mw"] = solution.power_mw
        else:
            row["power_mw"] = np.vdot(beams, beams).real / problem.num_draws
        row |= {"objective": solution.objective, "gap": solution.gap}
        row |= _counts(solution.links.tobytes(), problem.num_bs)
        if held_out is not None:
            row |= self.columns.of_held_out(score_design(solution, held_out))
        return row | self.columns.of_design(solution, problem)

    def _of_scheme(self, layout: EstimatedLayout, keywords: dict[str, Any], call: Call) -> Row:
        score, broken = layout.judged(call.description(), keywords)
        row = _row("scored", "", layout) | {"power_mw": score.power_mw, "time_s": score.time_s}
        row |= _counts(score.links.tobytes(), score.links.shape[1])
        if self._holds_out:
            row |= self.columns.of_held_out(layout.score(call.description(), keywords, True))
        return row | {BROKEN_CAPS: ",".join(broken)} | self.columns.of_scheme(score, call.options)


@lru_cache(maxsize=4096)
def _counts(links: bytes, bss: int) -> Row:
    """What follows from bool `[user, bs]`. NumPy would be slower."""
    off = [bs for bs in range(bss) if 1 not in links[bs::bss]]
    served = sum(1 in links[first : first + bss] for first in range(0, len(links), bss))
    return {
        "num_links": links.count(1),
        "backhaul_cost": links.count(1) - served,
        "num_active_bs": bss - len(off),
        "bs_off": str(off),
    }


def _row(status: str, reason: str, layout: Any) -> Row:
    """The start of any. Pickle sends an object once, so equal reasons become one object."""
    users, bss = (None, None) if isinstance(layout, InputError) else layout.counts
    row = {"status": status, "reason": sys.intern(reason)}
    return row | {"num_users": users, "num_bs": bss, "time_s": 0.0}


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
