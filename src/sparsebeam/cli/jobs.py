"""The steps of `solve` and `front`: check, read, solve, save, print, draw, give the exit status."""

import json
import math
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import sparsebeam as sb
from sparsebeam.cli import advice, flags, hold_out, inputs, outputs, questions, terminal
from sparsebeam.cli.interrupts import stoppable
from sparsebeam.cli.live_line import LiveLine
from sparsebeam.errors import InputError
from sparsebeam.io.layouts.positions import Positions
from sparsebeam.io.results.fronts import front_record, write_front
from sparsebeam.io.results.solution_records import solution_record
from sparsebeam.io.results.solutions import save_solution
from sparsebeam.methods.table import checked_settings, run_method, supervised
from sparsebeam.problem import Problem, only_users, without_link_budgets
from sparsebeam.questions.margin import Margin, bracket_margin, shifted
from sparsebeam.solution import Solution, key_figures
from sparsebeam.solvers.settings import Settings

_ADMIT = "--admit to serve as many users as possible"


class Request(NamedTuple):
    method: str
    options: flags.MethodOptions
    num_held_out: int | None


def solve(
    source: flags.Source,
    output: flags.Output,
    positions_file: Path | None,
    effort: flags.Effort,
    request: Request,
) -> int:
    method, options, num_held_out = request
    given = {name: value for name, value in options._asdict().items() if value is not None}
    source = questions.checked_source(source, method, given, effort)
    question, weights = source.question, None
    if positions_file and not output.plot:
        raise InputError("--positions is for the picture: add --plot, such as --plot map.png")
    checked_settings(**effort._asdict())
    outputs.check(output, inputs.input_files(source, positions_file))
    problem, other_draws, reading = inputs.read_problem(source, effort.seed, num_held_out)
    if question.weights is not None:
        weights, reading = inputs.read_weights(question.weights, problem, reading)
    solver = questions.solver(question, problem, method, given, effort, weights)
    positions, notes = None, []
    if output.plot:
        positions, note = inputs.find_positions(source.file, positions_file, reading)
        notes.append(note)
    inputs.announce(source.file, reading, terminal.tell if output.json else terminal.show, *notes)

    def work(stop: Event) -> int:
        clock = checked_settings(**effort._asdict())
        solution = solver(stop=stop, progress=line.callback)
        failures = outputs.save(partial(save_solution, solution), output.out)
        record = solution_record(solution) if output.json else None
        if record is not None and num_held_out:
            record["hold_out"] = None
        if solution.num_links:
            full = None
            if not question.sum_rate:
                line.begin("full cooperation, to compare")
                met = shifted(problem, solution.margin_db) if solution.margin_db else problem
                full = _full_cooperation(met, solution.rejected_users)
            if record is None:
                from sparsebeam.cli import report

                report.show_design(problem, solution, full)
            if other_draws is not None:
                line.begin("the draws held out")
                _report_held_out(hold_out.try_design(solution, other_draws), record)
            if warning := advice.about_power(solution, full, bool(source.gains.mean_gain)):
                terminal.tell(warning)
        else:
            settings = supervised(problem, clock, stop, line.callback)
            _explain(
                problem,
                solution,
                record,
                settings,
                "" if question.admit or question.sum_rate else _ADMIT,
            )
        panels = _panels(solution, positions, output)
        return _finish(output, record, failures, panels, solution.num_links > 0)

    with LiveLine() as line:
        return stoppable(work)


def front(
    source: flags.Source,
    output: flags.Output,
    effort: flags.Effort,
) -> int:
    if source.limits.bs_max_rate is not None:
        raise InputError("--bs-max-rate is for sparsebeam solve --sum-rate: leave it out")
    checked_settings(**effort._asdict())
    outputs.check(output, inputs.input_files(source))
    problem, _, reading = inputs.read_problem(source, effort.seed)
    inputs.announce(source.file, reading, terminal.tell if output.json else terminal.show)

    def work(stop: Event) -> int:
        clock = checked_settings(**effort._asdict())
        points = sb.pareto_front(problem, **effort._asdict(), stop=stop, progress=line.callback)
        settings = partial(supervised, problem, clock, stop, line.callback)
        failure = None if points else _why_no_front(problem, settings())
        failures = outputs.save(partial(write_front, points, failure), output.out)
        record = front_record(points, failure) if output.json else None
        if failure is not None:
            _explain(problem, failure, record, settings(), f"sparsebeam solve {_ADMIT}")
        else:
            if record is None:
                from sparsebeam.cli import report

                report.show_front(problem, points)
            if warning := advice.about_power(points[-1], points[-1], bool(source.gains.mean_gain)):
                terminal.tell(warning)
        panels: list[outputs.Panel] = [lambda ax: sb.plots.plot_front(points, ax)]
        return _finish(output, record, failures, panels if points else [], bool(points))

    with LiveLine() as line:
        return stoppable(work)


def _full_cooperation(problem: Problem, rejected_users: tuple[int, ...]) -> Solution:
    """For the users that the design serves, and with backhaul enough for all links."""
    served = set(range(problem.num_users)) - set(rejected_users)
    return sb.min_power(without_link_budgets(only_users(problem, served)))


def _report_held_out(held: hold_out.HeldOut, record: dict[str, Any] | None) -> None:
    if record is None:
        _show_figures(hold_out.figures(held), on_stderr=False, spaced=True)
    else:
        record["hold_out"] = hold_out.record(held)


def _why_no_front(problem: Problem, settings: Settings) -> Solution:
    with settings:
        solution = run_method("auto", problem, settings)
    if solution.beamformers is None:
        return solution
    return Solution("unknown", "front", reason="stopped before the first point; allow more time")


def _explain(
    problem: Problem,
    failure: Solution,
    record: dict[str, Any] | None,
    settings: Settings,
    admit_hint: str,
) -> None:
    """Say why there is no design, before the margin, which gets what is left of the time."""
    _show_figures(key_figures(failure), record is not None, spaced=True)
    if failure.status == "infeasible" and problem.has_targets and problem.bs_max_rate is None:
        with settings:
            margin = bracket_margin(
                problem, settings._replace(seed=0, node_limit=None), infeasible=True
            )
        _show_figures(
            advice.about_margin(problem, margin, admit_hint), record is not None, spaced=False
        )
        if record is not None:
            record |= _margin_record(margin)


def _margin_record(margin: Margin) -> dict[str, Any]:
    """A null margin says that lower targets cannot help, so one that is unknown is left out."""
    met_db = margin.met_db if math.isfinite(margin.met_db) else None
    record: dict[str, Any] = {"max_sinr_margin_cut_short": margin.cut_short}
    if met_db is not None or margin.settled:
        record["max_sinr_margin_db"] = met_db
    if not margin.settled:
        record["max_sinr_margin_below_db"] = margin.missed_db
    return record


def _show_figures(figures: list[tuple[str, str]], on_stderr: bool, spaced: bool) -> None:
    if on_stderr:
        for label, text in figures:
            terminal.tell(f"{label}: {text}")
    else:
        from sparsebeam.cli import report

        report.show_figures(figures, spaced)


def _panels(
    solution: Solution, positions: Positions | None, output: flags.Output
) -> list[outputs.Panel]:
    if not output.plot or not solution.num_links:
        return []
    from sparsebeam.plots import convergence, plot_links, plot_network, users

    panels: list[outputs.Panel] = [
        partial(plot_network, solution, *positions) if positions else partial(plot_links, solution)
    ]
    if users.has_user_values(solution):
        panels.append(partial(users.plot_users, solution))
    if convergence.has_history(solution):
        panels.append(partial(convergence.plot_convergence, solution))
    return panels


def _finish(
    output: flags.Output,
    record: dict[str, Any] | None,
    failures: list[str],
    panels: list[outputs.Panel],
    found: bool,
) -> int:
    if record is not None:
        terminal.show(json.dumps(record, allow_nan=False))
    saved = [output.out] if output.out and not failures else []
    failures = failures + (not_drawn := outputs.draw(panels, output.plot))
    saved += [output.plot] if output.plot and panels and not not_drawn else []
    if saved and not output.json:
        terminal.show("\n" + terminal.one_line(f"Wrote {' and '.join(map(str, saved))}"))
    if failures:
        raise InputError("; ".join(failures))
    return 0 if found else 1
