"""The steps of `solve` and `front`: check, read, solve, save, print, draw, give the exit status."""

import json
import math
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import sparsebeam as sb
from sparsebeam.cli import (
    advice,
    flags,
    hold_out,
    inputs,
    outputs,
    questions,
    report,
    terminal,
    values,
)
from sparsebeam.cli.interrupts import stoppable
from sparsebeam.cli.live_line import live_line
from sparsebeam.cli.start import read_start
from sparsebeam.errors import InputError
from sparsebeam.io.results.fronts import front_record, write_front
from sparsebeam.io.results.solution_records import solution_record
from sparsebeam.io.results.solutions import save_solution
from sparsebeam.methods.table import checked_settings, run_method, supervised
from sparsebeam.problem import without_link_budgets
from sparsebeam.questions.margin import margin_below_targets
from sparsebeam.questions.table import EFFORT, LEAST_COST, OPTIONS
from sparsebeam.solution import Solution, key_figures
from sparsebeam.solution.answers import Figures
from sparsebeam.solvers.effort import has_quick_bound
from sparsebeam.solvers.progress import Progress
from sparsebeam.solvers.settings import Settings

_ADMIT = "--admit to serve as many users as possible"


def solve(
    source: flags.Source,
    output: flags.Output,
    effort: flags.Effort,
    request: flags.Request,
    switches: Iterable[str],
    options: dict[str, Any],
) -> int:
    """`switches` and `options` are those flags of the questions and the methods that were given."""
    question = questions.asked(switches, request.method, options)
    source = questions.checked_source(question, source)
    if request.positions and not output.plot:
        raise InputError("--positions is for the picture: add --plot, such as --plot map.png")
    kinds = {name: OPTIONS[name].kind for name in options.keys() & OPTIONS}
    lists = {name: options[name] for name, kind in kinds.items() if kind is list}
    job = _Job(
        source, output, effort, inputs.input_files(source, lists.values(), request.positions)
    )
    problem, other_draws, reading = inputs.read_problem(source, effort.seed, request.hold_out)
    options |= {name: options[name].lower() for name, kind in kinds.items() if kind is str}
    options |= {name: values.read_flag(name, text, reading) for name, text in lists.items()}
    options |= {name: getattr(effort, name) for name in EFFORT}
    options["start"] = read_start(source, reading)
    solver = question.solver(problem, request.method, options, flags.spelled)
    positions = (
        inputs.find_positions(source.file, request.positions, reading) if output.plot else None
    )

    def work(stop: Event) -> int:
        solution = solver(seed=effort.seed, threads=effort.threads, stop=stop, progress=job.line)
        job.keep(partial(save_solution, solution), partial(solution_record, solution))
        if request.hold_out:
            job.record["hold_out"] = None
        if not solution.num_links:
            return job.explain(problem, solution, stop, _ADMIT if question.serves_all else "")
        full = None
        if not question.chooses_rates and has_quick_bound(problem):
            job.begin("full cooperation, to compare")
            full = sb.min_power(without_link_budgets(hold_out.as_met(problem, solution)))
        if not output.json:
            report.show_design(problem, solution, full)
        if other_draws is not None:
            job.begin("the draws held out")
            held = hold_out.HeldOut(solution, other_draws)
            job.record["hold_out"] = held.record()
            if not output.json:
                report.show_figures(held.figures())
        advice.warn_of_power(solution, full, bool(source.gains.mean_gain))
        return job.finish(outputs.panels(solution, positions) if output.plot else [])

    return job.run(reading, work)


def front(source: flags.Source, output: flags.Output, effort: flags.Effort) -> int:
    source = questions.checked_source(LEAST_COST, source, "sparsebeam solve")
    job = _Job(source, output, effort, inputs.input_files(source, (), None))
    problem, _, reading = inputs.read_problem(source, effort.seed)
    solver = partial(sb.pareto_front, problem, start=read_start(source, reading, takes_front=True))

    def work(stop: Event) -> int:
        points, failure = solver(**effort._asdict(), stop=stop, progress=job.line), None
        if not points:
            with job.time_left(problem, stop) as settings:
                failure = run_method("auto", problem, settings)
            if failure.beamformers is not None:
                reason = "stopped before the first point; allow more time"
                failure = Solution("unknown", "front", reason=reason)
        job.keep(partial(write_front, points, failure), partial(front_record, points, failure))
        if failure is not None:
            return job.explain(problem, failure, stop, f"sparsebeam solve {_ADMIT}")
        if not output.json:
            report.show_front(problem, points)
        advice.warn_of_power(points[-1], points[-1], bool(source.gains.mean_gain))
        return job.finish([lambda ax: sb.plots.plot_front(points, ax)])

    return job.run(reading, work)


class _Job:
    """What the two commands share. It refuses bad flags for the effort or the output at once."""

    def __init__(
        self, source: flags.Source, output: flags.Output, effort: flags.Effort, read: list[Path]
    ) -> None:
        self._file, self._output, self._effort = source.file, output, effort
        self._clock, self.line = checked_settings(**effort._asdict()), live_line()
        outputs.check(output, read)
        self.record: dict[str, Any] = {}  # what --json prints
        self._not_saved: list[str] = []

    def run(self, reading: Any, work: Callable[[Event], int]) -> int:
        """Say how the file was read, and start the clock. `work` gets Ctrl-C's event."""
        say = terminal.tell if self._output.json else terminal.show
        for line in (f"Read {self._file}: {reading.summary}", *(f"  {x}" for x in reading.lines())):
            say(terminal.one_line(line))
        self._clock = checked_settings(**self._effort._asdict())
        try:
            return stoppable(work)
        finally:
            terminal.erase_live()

    def begin(self, stage: str) -> None:
        if self.line:
            self.line(Progress(stage))

    def time_left(self, problem: sb.Problem, stop: Event) -> Settings:
        return supervised(problem, self._clock, stop, self.line)

    def keep(self, write: Callable[[Path], None], record: Callable[[], dict[str, Any]]) -> None:
        self._not_saved = outputs.save(write, self._output.out)
        self.record = record() if self._output.json else {}

    def explain(self, problem: sb.Problem, failure: Solution, stop: Event, admit_hint: str) -> int:
        """Say why there is no design, before the margin, which gets what is left of the time."""
        self._show(key_figures(failure), spaced=True)
        if failure.status == "infeasible" and problem.has_targets and problem.bs_max_rate is None:
            with self.time_left(problem, stop) as settings:
                margin = margin_below_targets(problem, settings._replace(seed=0, node_limit=None))
            self._show(advice.about_margin(problem, margin, admit_hint), spaced=False)
            self.record["max_sinr_margin_cut_short"] = margin.cut_short
            # A null margin says that lower targets cannot help, so one that is unknown is left out.
            if (is_finite := math.isfinite(margin.met_db)) or margin.settled:
                self.record["max_sinr_margin_db"] = margin.met_db if is_finite else None
            if not margin.settled:
                self.record["max_sinr_margin_below_db"] = margin.missed_db
        return self.finish(None)

    def finish(self, panels: list[outputs.Panel] | None) -> int:
        """The exit status. `panels` is None where there is no design."""
        out, plot, as_json = self._output
        if as_json:
            terminal.show(json.dumps(self.record, allow_nan=False))
        not_drawn = outputs.draw(panels, plot)
        saved = [out] if out and not self._not_saved else []
        saved += [plot] if plot and panels and not not_drawn else []
        if saved and not as_json:
            terminal.show("\n" + terminal.one_line(f"Wrote {' and '.join(map(str, saved))}"))
        if failures := self._not_saved + not_drawn:
            raise InputError("; ".join(failures))
        return 1 if panels is None else 0

    def _show(self, figures: Figures, spaced: bool) -> None:
        if not self._output.json:
            return report.show_figures(figures, spaced)
        for label, text in figures:
            terminal.tell(f"{label}: {text}")
