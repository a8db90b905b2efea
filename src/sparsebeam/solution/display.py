"""A solution in words: one line, plain text, and HTML for notebooks."""

import html
import itertools
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sparsebeam.units import to_db

_MOST_USERS_SHOWN = 32
_STATUS_WORDS = {
    "optimal": "optimal (proved)",
    "feasible": "feasible (not proved optimal)",
    "infeasible": "infeasible (proved)",
    "unknown": "unknown (nothing found, nothing proved)",
}


class Shown(Protocol):
    """What is read of a `Solution`, which imports this module to print itself."""

    @property
    def status(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def reason(self) -> str: ...
    @property
    def stats(self) -> Mapping[str, Any]: ...
    @property
    def beamformers(self) -> NDArray[np.complex128] | None: ...
    @property
    def links(self) -> NDArray[np.bool_] | None: ...
    @property
    def sinr_db(self) -> NDArray[np.float64] | None: ...
    @property
    def num_links(self) -> int: ...
    @property
    def backhaul_cost(self) -> int: ...
    @property
    def rejected_users(self) -> tuple[int, ...]: ...
    @property
    def power_mw(self) -> float: ...
    @property
    def power_dbm(self) -> float: ...
    @property
    def objective(self) -> float: ...
    @property
    def lower_bound(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def over_draws(self) -> str | None: ...
    @property
    def margin_db(self) -> float | None: ...
    @property
    def margin_upper_bound_db(self) -> float | None: ...
    @property
    def direction(self) -> str | None: ...
    @property
    def user_power_mw(self) -> NDArray[np.float64] | None: ...
    @property
    def rates(self) -> NDArray[np.float64] | None: ...
    @property
    def prelog(self) -> float: ...
    @property
    def shows_rates(self) -> bool: ...
    @property
    def utility(self) -> float | None: ...
    @property
    def fairness(self) -> str | None: ...
    @property
    def _is_local(self) -> bool: ...


def summary_line(solution: Shown) -> str:
    parts = [solution.status, f"method={solution.method}"]
    if solution.beamformers is not None:
        parts += ["uplink"] * (solution.direction == "uplink")
        parts += [
            counted(solution.num_links, "link"),
            f"{solution.power_mw:.4g} mW",
            _aim_words(solution),
        ]
        if draws := count_draws(solution):
            parts.append(f"{solution.over_draws} of {counted(draws, 'draw')}")
        if (
            solution.status == "feasible"
            and solution.lower_bound > 0
            and solution.margin_db is None
        ):
            parts.append(f"gap={percent(solution.gap)}")
        if solution.rejected_users:
            how = "left out" if solution.utility is None else "unserved"
            parts.append(f"{counted(len(solution.rejected_users), 'user')} {how}")
    elif solution.reason:
        parts.append(f"reason={solution.reason!r}")
    return f"Solution({', '.join(parts)})"


def _aim_words(solution: Shown) -> str:
    if solution.margin_db is not None:
        return f"margin={solution.margin_db:z.3f} dB"
    if solution.utility is not None and solution.rates is not None:
        return f"sum rate={solution.rates.sum():.6g} bit/s/Hz"
    return f"objective={solution.objective:.6g}"


def as_text(solution: Shown) -> str:
    lines = [_wrapped(f"{label:<13}", text) for label, text in key_figures(solution)]
    if rows := _first_users(solution):
        lines.append("")
        headings = user_headings(solution)
        for *cells, bss in [headings, *rows]:
            padded = (cell.rjust(len(top)) for cell, top in zip(cells, headings, strict=False))
            lines.append(_wrapped("  ".join(padded) + "  ", bss))
    return "\n".join(lines)


def as_html(solution: Shown) -> str:
    figures = [
        _cells("th", [label]) + _cells("td", [text]) for label, text in key_figures(solution)
    ]
    tables = [figures]
    if rows := _first_users(solution):
        headings = user_headings(solution)
        tables.append([_cells("th", headings), *(_cells("td", row) for row in rows)])
    return "\n".join(f"<table><tr>{'</tr><tr>'.join(table)}</tr></table>" for table in tables)


def key_figures(solution: Shown) -> list[tuple[str, str]]:
    """Labels and values, for any status."""
    figures = [("Status", _STATUS_WORDS[solution.status]), ("Method", solution.method)]
    figures += model_figures(solution)
    bound = f"{solution.lower_bound:.6g}"
    if solution.beamformers is not None:
        proved = f"{bound} (gap {percent(solution.gap)})"
        figures += [
            ("Links", f"{solution.num_links} (backhaul cost {solution.backhaul_cost})"),
            ("Power", power_words(solution)),
        ]
        if solution.shows_rates and solution.rates is not None:
            rates = rate_words(solution.rates)
            figures.append(("Rates", f"{rates} (prelog {solution.prelog:.4g})"))
        if solution.utility is not None:
            summed = "rates" if solution.fairness == "sum" else "ln(rate)"
            figures.append(("Utility", f"{solution.utility:.6g} (the weighted sum of {summed})"))
        elif solution.margin_db is None:
            has_bound = solution.lower_bound > 0 or not solution.gap
            figures.append(("Objective", f"{solution.objective:.6g}"))
            figures.append(("Lower bound", proved if has_bound else "none"))
        else:
            figures.append(("Margin", f"{solution.margin_db:z.3f} dB on all targets"))
            figures.append(("Upper bound", f"{solution.margin_upper_bound_db:z.3f} dB"))
        if solution.links is not None and len(off := np.flatnonzero(~solution.links.any(axis=0))):
            figures.append(
                ("BSs off", f"{index_ranges(off)} ({len(off)} of {solution.links.shape[1]})")
            )
    elif solution.status == "unknown" and solution.lower_bound > 0:
        figures.append(("Lower bound", bound))
    if left_out := solution.rejected_users:
        users = f"user{'s' * (len(left_out) > 1)} {index_ranges(left_out)}"
        more = "impossible" if solution.stats.get("most_users_proved") else "not ruled out"
        if solution.utility is not None and solution.links is not None:
            figures.append(("Unserved", f"{users} ({len(left_out)} of {len(solution.links)})"))
        else:
            figures.append(("Left out", f"{users} (serving more is {more})"))
    elif solution.reason:
        figures.append(("Reason", solution.reason))
    return figures


def model_figures(solution: Shown) -> list[tuple[str, str]]:
    """How it differs from a central downlink on one draw."""
    figures = []
    if solution.direction == "uplink":
        figures.append(("Direction", "uplink: the powers are those that the users send"))
    if solution._is_local:
        figures.append(("Precoding", "local: the beamformers are large-scale weights"))
    if draws := _draws_words(solution):
        figures.append(("Draws", draws))
    return figures


def rate_words(rates: NDArray[np.float64]) -> str:
    return f"{rates.sum():.4g} bit/s/Hz in all, least {rates.min():.4g}"


def user_headings(solution: Shown) -> tuple[str, ...]:
    power = "Sends (dBm)" if solution.direction == "uplink" else "Power (dBm)"
    return "User", power, "SINR (dB)", *["Rate (bit/s/Hz)"] * solution.shows_rates, "Served by BSs"


def user_rows(solution: Shown) -> list[tuple[str, ...]]:
    """One row per user under `user_headings`; none without a design."""
    powers_mw, sinr_db, rates = solution.user_power_mw, solution.sinr_db, solution.rates
    if solution.links is None or powers_mw is None or sinr_db is None or rates is None:
        return []
    powers_dbm = to_db(np.atleast_2d(powers_mw).mean(axis=0))
    rows: list[tuple[str, ...]] = []
    for user, links in enumerate(solution.links):
        levels = [f"{powers_dbm[user]:z.1f}", f"{sinr_db[user]:z.2f}"]
        levels += [f"{rates[user]:.3f}"] * solution.shows_rates
        if links.any():
            rows.append((str(user), *levels, index_ranges(np.flatnonzero(links))))
        else:
            rows.append((str(user), *["-"] * len(levels), "none"))
    return rows


def count_draws(solution: Shown) -> int:
    """0 without a design, or without an axis of draws."""
    beams = solution.beamformers
    return len(beams) if beams is not None and beams.ndim == 4 else 0


def _draws_words(solution: Shown) -> str:
    if not (draws := count_draws(solution)):
        return ""
    if solution.over_draws == "average":
        return f"average of {draws}: mean powers, use-and-then-forget SINRs"
    return f"each of {draws}: mean powers, SINRs of each user's worst draw"


def power_words(solution: Shown) -> str:
    return f"{solution.power_mw:.5g} mW ({solution.power_dbm:z.2f} dBm)"


def index_ranges(indices: Iterable[int]) -> str:
    """Rising indices as "0, 2, 3, 5-9"."""
    parts = []
    for _, pairs in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [str(index) for _, index in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    """A gap that is not closed never shows as 0%."""
    if 0 < share < 1e-4:
        return "under 0.01%"
    return f"{share:.2%}" if share else "0%"


def _first_users(solution: Shown) -> list[tuple[str, ...]]:
    rows = user_rows(solution)
    if len(rows) > _MOST_USERS_SHOWN + 1:
        rest = f"{len(rows) - _MOST_USERS_SHOWN} more users: see .links"
        rows[_MOST_USERS_SHOWN:] = [("...", *[""] * (len(rows[0]) - 2), rest)]
    return rows


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(text, 80, initial_indent=start, subsequent_indent=" " * len(start))


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>' for text in texts)
