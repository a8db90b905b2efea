"""The reports of `solve` and `front`. The totals come last, where they stay on the screen."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sparsebeam.cli import terminal
from sparsebeam.io.wording import listed
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import LIMITS, with_trait
from sparsebeam.solution import Solution, display, key_figures, mean_per_user
from sparsebeam.solution.display import counted
from sparsebeam.units import to_db

MOST_ROWS, _MOST_WEIGHTS = 40, 6
_TOTALS = ("Links", "Backhaul cost", "Power (mW)", "Power (dBm)")


def show_design(problem: Problem, design: Solution, full: Solution | None) -> None:
    """`full` is the design of least power on all the links. Chosen rates are compared with none."""
    users = display.user_rows(design)
    if len(users) <= MOST_ROWS:
        _show_table(display.user_headings(design), users, text_column=len(users[0]) - 1)
    else:
        _show("Served by (user: BSs)\n" + _in_columns([(row[0], row[-1]) for row in users]))
    if design._is_local and len(users) <= MOST_ROWS:
        _show_weights(design)
    if problem.num_bs <= MOST_ROWS:
        _show_bss(problem, design)
    if full is None:
        show_figures(key_figures(design))
        return
    labels = (
        *_TOTALS,
        f"Highest {'user' if design.direction == 'uplink' else 'BS'} (dBm)",
        "Objective",
    )
    rows = zip(labels, _totals(design), _totals(full), strict=True)
    _show_table(("", "This design", "Full cooperation"), rows, text_column=0)
    figures = [each for each in key_figures(design) if each[0] not in (*labels, "Power")]
    if design.margin_db is None:
        figures.append(("Worst SINR margin", _worst_margin(problem, design)))
    show_figures(figures)


def show_front(problem: Problem, points: Sequence[Solution]) -> None:
    best = min(points, key=lambda point: (point.objective, point.power_mw))
    mark, proved = (
        f"best at weight {problem.power_weight:g}",
        [x.status == "optimal" for x in points],
    )
    rows = [
        (*_totals(point)[:4], "yes" if is_proved else "no", mark * (point is best))
        for point, is_proved in zip(points, proved, strict=True)
    ]
    _show_table((*_TOTALS, "Proved", ""), rows, text_column=5)
    count = counted(len(points), "point")
    _show(f"{count}, {sum(proved)} proved to be the least power for so many links.")
    figures = display.model_figures(best)
    if best.shows_rates and best.rates is not None:
        figures.append(("Rates", display.rate_words(best.rates)))
    if figures:
        show_figures(figures, spaced=False)


def show_figures(figures: Iterable[tuple[str, str]], spaced: bool = True) -> None:
    from rich.table import Table

    grid = Table.grid()
    grid.add_column(style="bold", width=19)
    grid.add_column(overflow="fold")
    for figure in figures:
        grid.add_row(*figure)
    _show(grid, spaced)


def _totals(design: Solution) -> tuple[str, ...]:
    if design.bs_power_mw is None or design.user_power_mw is None:
        return (design.status, *"-" * 5)
    is_uplink = design.direction == "uplink"
    senders_mw = mean_per_user(design.user_power_mw) if is_uplink else design.bs_power_mw
    return (
        str(design.num_links),
        str(design.backhaul_cost),
        f"{design.power_mw:.5g}",
        f"{design.power_dbm:z.2f}",
        _dbm(senders_mw.max()),
        f"{design.objective:.6g}",
    )


def _show_weights(design: Solution) -> None:
    """Each user's largest. An uplink's weights have no scale of their own."""
    assert design.beamformers is not None
    is_uplink, rows = design.direction == "uplink", []
    for user, sizes in enumerate(abs(design.beamformers[..., 0])):
        bss = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        unit = sizes.max() if is_uplink else 1.0
        weights = listed((f"{bs}: {sizes[bs] / unit:.3g}" for bs in bss), _MOST_WEIGHTS)
        rows.append((str(user), weights or "none"))
    scale = "over the largest" if is_uplink else "in sqrt(mW)"
    _show_table(("User", f"Large-scale weights (BS: magnitude {scale})"), rows, text_column=1)


def _show_bss(problem: Problem, design: Solution) -> None:
    assert design.links is not None and design.bs_power_mw is not None
    columns = {"BS": [str(bs) for bs in range(problem.num_bs)]}
    if design.direction == "downlink":
        columns["Power (dBm)"] = [_dbm(power_mw) for power_mw in design.bs_power_mw]
    powers = with_trait("limits_power", problem.limits)
    columns |= _limit_columns(problem, powers)
    columns["Users"] = [str(count) for count in design.links.sum(axis=0)]
    if problem.link_load is not None:
        columns["Load"] = [f"{load:g}" for load in _network.link_loads(problem) @ design.links]
    if design._answer.chooses_rates and design.rates is not None:
        columns["Carries (bit/s/Hz)"] = [f"{rate:.3f}" for rate in design.rates @ design.links]
    columns |= _limit_columns(problem, [name for name in problem.limits if name not in powers])
    _show_table(list(columns), zip(*columns.values(), strict=True))


def _limit_columns(problem: Problem, names: Iterable[str]) -> dict[str, list[str]]:
    """A column for each of these limits that is per BS."""
    columns = {}
    for name in names:
        if (limit := LIMITS[name]).axes == ("bs",):
            style = "z.2f" if limit.unit == "dBm" else "g"
            columns[limit.heading] = [format(value, style) for value in getattr(problem, name)]
    return columns


def _worst_margin(problem: Problem, design: Solution) -> str:
    assert design.sinr_db is not None
    margins_db = np.delete(design.sinr_db - problem.sinr_db, list(design.rejected_users))
    return f"{margins_db.min():z.4f} dB over the target" if len(margins_db) else "no user is served"


def _dbm(power_mw: float) -> str:
    return f"{to_db(power_mw):z.2f}" if power_mw else "off"


def _in_columns(pairs: Sequence[tuple[str, str]]) -> str:
    """Many short entries to a line; an entry that is too long takes several columns."""
    entries = [f"{user:>{len(pairs[-1][0])}}: {bss.replace(' ', '')}  " for user, bss in pairs]
    column = sorted(map(len, entries))[len(entries) * 19 // 20]
    lines, width = [""], terminal.console().width
    for entry in entries:
        if lines[-1] and len(lines[-1] + entry) > width:
            lines.append("")
        if len(entry) > width:
            entry = entry.replace(",", ", ")  # Rich then breaks it between numbers.
        lines[-1] += entry.ljust(column * math.ceil(len(entry) / column))
    return "\n".join(line.rstrip() for line in lines)


def _show_table(headings: Sequence[str], rows: Iterable[Any], text_column: int = -1) -> None:
    from rich.table import Table  # --json does not wait for it.

    table = Table(box=None, pad_edge=False)
    for at, heading in enumerate(headings):
        table.add_column(heading, justify="left" if at == text_column else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    _show(table)


def _show(part: Any, spaced: bool = True) -> None:
    console = terminal.console()
    with console.capture() as captured:
        console.print(part)
    lines = [line.rstrip() for line in captured.get().splitlines()]
    terminal.show("\n" * spaced + "\n".join(lines))
