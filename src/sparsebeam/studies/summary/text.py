"""A summary in words: its table, and the notes without which the table would mislead."""

import math
from typing import Any

from pandas import DataFrame

from sparsebeam.cellfree.beams import CENTRAL
from sparsebeam.studies.storage.store import Store
from sparsebeam.studies.summary.cautions import cautions
from sparsebeam.studies.summary.layout import Columns, Table, wrapped
from sparsebeam.studies.summary.table import FEW_LAYOUTS

HOW_TO_READ = (
    "Outage is the share of draws that are empty (no BS or no user) or proved infeasible. Means "
    "are over the compared draws, on which every method has a design. Power is the mean of dBm, "
    "the geometric mean: it is heavy-tailed, so a few draws would decide a mean of mW. Intervals "
    "are 95%, with the layout as the independent unit. Proved is the share of a method's designs "
    "that are proved optimal."
)
_NO_DESIGN = "No design is the share of draws that a method leaves unsolved, outage included."
_BY_LAYOUT = (
    "The links are chosen once for each layout, and judged on the fading draws that they were "
    "chosen on. A layout's power is the mean of mW over those draws."
)
_HELD_OUT = (
    "The links are chosen once for each layout. Held-out rates are what the same design gives "
    "on fresh fading draws, with nothing fitted again."
)
_RATES = (
    "Rates are in bit/s/Hz: the mean and the least of the users in a network, and the rate that "
    "5% of all users fall below."
)
_SCHEMES = (
    "A textbook scheme sets its powers by the book's rule, from the limit per BS or user. It heeds "
    "no target and no other limit, has no objective, and works out its weights on the draws that "
    "it is scored on."
)
_BREAKS_CAP = (
    '* It breaks a cap of the study, in the share of layouts under "over a cap". It is then no '
    "rival of the others, and may pass the bound."
)
_ERGODIC = (
    "In the uplink, central schemes get their ergodic rate, which is above the use-and-then-forget "
    "bound that all others get."
)
_FEW = (
    f"Few: these means rest on under {FEW_LAYOUTS} layouts, or on under half of the draws that "
    "one of the methods solves."
)


def describe(store: Store, summary: DataFrame, width: int = 80) -> str:
    lines, rows, count = [f"Draws: {size(store)}"], summary.to_dict("records"), len(store.labels)
    points = [rows[start : start + count] for start in range(0, len(rows), count)]
    names = [row["method"] + "*" * (row.get("breaks_cap", 0) > 0) for row in rows]
    for sign in (" +- ", "+-"):
        means, shares = _means(points, store, sign), _shares(points, store)
        rates = _rates(rows, store, sign)
        groups = (means | shares, rates) if rates else (means, shares)
        if len((table := Table(names, groups, width)).blocks) == 1:
            break
    for index, point in enumerate(points):
        lines += ["", *wrapped(_heading(store, point), width)]
        lines += table.lines(range(index * count, (index + 1) * count))
    how_to_read = f"{store.question.note} {_NO_DESIGN} {HOW_TO_READ}"
    if summary["few_compared"].any():
        how_to_read += f" {_FEW}"
    if store.by_layout:
        shared = _HELD_OUT if store.hold_out else _BY_LAYOUT
        how_to_read = f"{shared} {how_to_read.replace('draws', 'layouts')}"
    notes = [_BREAKS_CAP] * (names != summary["method"].tolist()) + [how_to_read]
    notes += [_notes_on_rates(store, summary)] if store.columns.rate_prefixes else []
    for note in (*notes, *cautions(store, summary)):
        lines += ["", *wrapped(note, width)]
    return "\n".join(lines)


def size(store: Store) -> str:
    counts = {"layout": store.study["layouts"], "fading draw": store.study["fadings"]}
    text = " x ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    return f"{text}, and {store.hold_out:,} more held out" if store.hold_out else text


def with_interval(row: Any, name: str, digits: int, sign: str = " ± ") -> str:
    half = row[f"{name}_ci"]
    return number(row[name], digits) + ("" if math.isnan(half) else f"{sign}{number(half, digits)}")


def number(value: float, digits: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:z.{digits}f}" if abs(value) < 1e5 else f"{value:.1e}"


def percent(share: float) -> str:
    """Never rounded to 0% or 100% unless it is exactly that."""
    if math.isnan(share):
        return "-"
    digits = next(n for n in range(1, 16) if share in (0, 1) or 0 < round(100 * share, n) < 100)
    return f"{share:.{digits}%}"


def outage(row: Any) -> str:
    low, high = (100 * row[f"outage_{end}"] for end in ("low", "high"))
    return percent(row["outage"]) + ("" if math.isnan(low) else f" ({low:.1f}-{high:.1f})")


def _notes_on_rates(store: Store, summary: DataFrame) -> str:
    has_ergodic = any(
        point["problem"].get("direction") == "uplink" and call["name"] in CENTRAL
        for point in store.study["points"]
        for call in point["methods"]
    )
    return _RATES + f" {_SCHEMES}" * bool(summary["scored"].any()) + f" {_ERGODIC}" * has_ergodic


def _heading(store: Store, rows: list[Any]) -> str:
    first = max(rows, key=lambda row: row["compared"])
    point = ", ".join(f"{key} = {first[key]}" for key in store.swept)
    few = " (few)" if first["few_compared"] and first["compared"] else ""
    unit = store.unit.removesuffix("s") if first["compared"] == 1 else store.unit
    counts = f"{first['compared']:,} {unit} compared{few}, {first['empty']:,} empty"
    if _same_outage(rows):
        counts += f", outage {outage(first)}"
    return f"{point}: {counts}" if point else counts


def _same_outage(rows: list[Any]) -> bool:
    """It differs only where one method proves more than another."""
    return len({outage(row) for row in rows}) == 1


def _means(points: list[list[Any]], store: Store, sign: str) -> Columns:
    """First what the question pursues."""

    def cells(name: str, digits: int | None) -> list[str]:
        return [
            with_interval(row, name, digits or _digits(point, name), sign)
            for point in points
            for row in point
        ]

    columns: dict[Any, list[str]] = {}
    for column in store.question.headed_columns:
        if column.of_schemes or any(not row.get("scored") for row in points[0]):
            columns[column.heading] = cells(column.name, column.digits)
    for name, column in store.columns.held_out.items():
        columns["held-out", column.label.lower()] = cells(name, column.digits)
    if store.switches_bss_off:
        columns["active", "BSs"] = cells("num_active_bs", 2)
    columns["backhaul", "per user"] = cells("backhaul_per_user", 2)
    columns["power", "dBm"] = cells("power_dbm", 1)
    return columns


def _rates(rows: list[Any], store: Store, sign: str) -> Columns:
    columns = {}
    for prefix in store.columns.rate_prefixes:
        top = "held-out" if prefix else "rate"
        columns[top, "mean"] = [with_interval(row, f"{prefix}mean_rate", 2, sign) for row in rows]
        columns[top, "least"] = [with_interval(row, f"{prefix}min_rate", 2, sign) for row in rows]
        columns[top, "5%"] = [number(row[f"{prefix}rate_p5"], 2) for row in rows]
    return columns


def _shares(points: list[list[Any]], store: Store) -> Columns:
    """After the bound, if the question has one."""
    rows, columns = [row for point in points for row in point], {}
    if bound := store.question.bound:
        heading = store.question.bounded.removesuffix("_db"), "bound"
        columns[heading] = [number(row[bound], 2) for row in rows]
        columns["", "gap"] = [
            "<0.01%" if 0 < row["gap"] < 1e-4 else percent(row["gap"]) for row in rows
        ]
    columns["no", "design"] = [percent(row["no_design"]) for row in rows]
    columns["", "proved"] = [percent(row["proved"]) for row in rows]
    if not all(map(_same_outage, points)):
        columns["", "outage"] = [outage(row) for row in rows]
    if any(row.get("breaks_cap", 0) > 0 for row in rows):
        columns["over", "a cap"] = [percent(row["breaks_cap"]) for row in rows]
    if any(row["failed"] for row in rows):
        columns["", "failed"] = [f"{row['failed']:,}" for row in rows]
    return columns


def _digits(rows: list[Any], name: str) -> int:
    """After the point, so that at least three digits of the least value show."""
    least = min((row[name] for row in rows if 0 < row[name] < math.inf), default=1.0)
    leading = math.floor(math.log10(least))
    return 1 if leading >= 2 else min(max(2, 2 - leading), 12)
