"""A solution in words: one line, plain text, and HTML for notebooks."""

import html
import itertools
import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sparsebeam.solution.answers import Figures, Findings, answer_of, percent
from sparsebeam.solution.design import CheckedDesign, count_draws, mean_per_user
from sparsebeam.units import to_db

_MOST_USERS_SHOWN = 32
_STATUS_WORDS = {
    "optimal": "optimal (proved)",
    "feasible": "feasible (not proved optimal)",
    "infeasible": "infeasible (proved)",
    "unknown": "unknown (nothing found, nothing proved)",
}


def summary_line(design: Findings) -> str:
    answer, parts = answer_of(design), [design.status, f"method={design.method}"]
    if design.beamformers is not None:
        parts += ["uplink"] * (design.direction == "uplink")
        parts += [counted(design.num_links, "link"), f"{design.power_mw:.4g} mW", answer.headline]
        if draws := count_draws(design):
            parts.append(f"{design.over_draws} of {counted(draws, 'draw')}")
        if design.status == "feasible" and answer.has_bound:
            parts.append(f"gap={percent(answer.gap)}")
        if design.rejected_users:
            how = "unserved" if answer.chooses_rates else "left out"
            parts.append(f"{counted(len(design.rejected_users), 'user')} {how}")
    elif design.reason:
        parts.append(f"reason={design.reason!r}")
    return f"Solution({', '.join(parts)})"


def as_text(design: Findings) -> str:
    lines = [_wrapped(f"{label:<13}", text) for label, text in key_figures(design)]
    if rows := _first_users(design):
        lines.append("")
        headings = user_headings(design)
        for *cells, bss in [headings, *rows]:
            padded = (cell.rjust(len(top)) for cell, top in zip(cells, headings, strict=False))
            lines.append(_wrapped("  ".join(padded) + "  ", bss))
    return "\n".join(lines)


def as_html(design: Findings) -> str:
    tables = [[_cells("th", [label]) + _cells("td", [text]) for label, text in key_figures(design)]]
    if rows := _first_users(design):
        headings = user_headings(design)
        tables.append([_cells("th", headings), *(_cells("td", row) for row in rows)])
    return "\n".join(f"<table><tr>{'</tr><tr>'.join(table)}</tr></table>" for table in tables)


def key_figures(design: Findings) -> Figures:
    """For any status."""
    answer = answer_of(design)
    figures = [("Status", _STATUS_WORDS[design.status]), ("Method", design.method)]
    figures += model_figures(design)
    if (links := design.links) is not None:
        figures += [
            ("Links", f"{design.num_links} (backhaul cost {design.backhaul_cost})"),
            ("Power", power_words(design.power_mw)),
        ]
        if design.shows_rates and design.rates is not None:
            figures.append(("Rates", f"{rate_words(design.rates)} (prelog {design.prelog:.4g})"))
        label, bound = answer.bound
        bound = f"{bound} (gap {percent(answer.gap)})" if answer.has_bound else "none"
        figures += [*answer.pursued, (label, bound)]
        if len(off := np.flatnonzero(~links.any(axis=0))):
            figures.append(("BSs off", f"{index_ranges(off)} ({len(off)} of {links.shape[1]})"))
    elif design.status == "unknown" and design.lower_bound > 0:
        figures.append(("Lower bound", f"{design.lower_bound:.6g}"))
    if links is not None and (left_out := design.rejected_users):
        users = f"user{'s' * (len(left_out) > 1)} {index_ranges(left_out)}"
        if answer.chooses_rates:
            figures.append(("Unserved", f"{users} ({len(left_out)} of {len(links)})"))
        else:
            more = "impossible" if design.stats.get("most_users_proved") else "not ruled out"
            figures.append(("Left out", f"{users} (serving more is {more})"))
    elif design.reason:
        figures.append(("Reason", design.reason))
    return figures


def model_figures(design: CheckedDesign) -> Figures:
    """How it differs from a central downlink on one draw."""
    figures = []
    if design.direction == "uplink":
        figures.append(("Direction", "uplink: the powers are those that the users send"))
    if design._is_local:
        figures.append(("Precoding", "local: the beamformers are large-scale weights"))
    if draws := count_draws(design):
        is_average = design.over_draws == "average"
        sinrs = "use-and-then-forget SINRs" if is_average else "SINRs of each user's worst draw"
        figures.append(("Draws", f"{design.over_draws or 'each'} of {draws}: mean powers, {sinrs}"))
    return figures


def rate_words(rates: NDArray[np.float64]) -> str:
    return f"{rates.sum():.4g} bit/s/Hz in all, least {rates.min():.4g}"


def user_headings(design: CheckedDesign) -> tuple[str, ...]:
    power = "Sends (dBm)" if design.direction == "uplink" else "Power (dBm)"
    return "User", power, "SINR (dB)", *["Rate (bit/s/Hz)"] * design.shows_rates, "Served by BSs"


def user_rows(design: CheckedDesign) -> list[tuple[str, ...]]:
    """One row per user under `user_headings`; none without a design."""
    powers_mw, sinr_db, rates = design.user_power_mw, design.sinr_db, design.rates
    if design.links is None or powers_mw is None or sinr_db is None or rates is None:
        return []
    powers_dbm = to_db(mean_per_user(powers_mw))
    rows: list[tuple[str, ...]] = []
    for user, links in enumerate(design.links):
        levels = [f"{powers_dbm[user]:z.1f}", f"{sinr_db[user]:z.2f}"]
        levels += [f"{rates[user]:.3f}"] * design.shows_rates
        if links.any():
            rows.append((str(user), *levels, index_ranges(np.flatnonzero(links))))
        else:
            rows.append((str(user), *["-"] * len(levels), "none"))
    return rows


def power_words(power_mw: float) -> str:
    return f"{power_mw:.5g} mW ({to_db(power_mw):z.2f} dBm)"


def index_ranges(indices: Iterable[int]) -> str:
    """Rising indices as "0, 2, 3, 5-9"."""
    parts = []
    for _, pairs in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [str(index) for _, index in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _first_users(design: CheckedDesign) -> list[tuple[str, ...]]:
    rows = user_rows(design)
    if len(rows) > _MOST_USERS_SHOWN + 1:
        rest = f"{len(rows) - _MOST_USERS_SHOWN} more users: see .links"
        rows[_MOST_USERS_SHOWN:] = [("...", *[""] * (len(rows[0]) - 2), rest)]
    return rows


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(text, 80, initial_indent=start, subsequent_indent=" " * len(start))


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>' for text in texts)
