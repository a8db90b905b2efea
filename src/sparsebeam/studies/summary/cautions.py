"""The notes without which a summary would mislead: what is unfinished, rough or left out."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator

import pyarrow.compute as pc
from pandas import DataFrame

from sparsebeam.studies.definition.keys import is_estimated
from sparsebeam.studies.definition.problems import needs_draws
from sparsebeam.studies.storage.store import Store, writer_versions

_ROUGH_LAYOUTS, _ROUGH_FADINGS = 30, 100
_MOST_KINDS = 1000
_NUMBER = re.compile(r"-?\d[\d.,]*(e[-+]?\d+)?")


def cautions(store: Store, summary: DataFrame) -> list[str]:
    notes = []
    if (done := summary["draws"].iloc[0]) < store.num_draws:
        notes.append(f"Unfinished: {done:,} {store.unit} are done. Run the study again to resume.")
        if store.earlier.files:
            notes[-1] += " Earlier rows of the others are kept, and count once their draw is done."
    if store.study["layouts"] < _ROUGH_LAYOUTS:
        notes.append(f"With fewer than {_ROUGH_LAYOUTS} layouts the intervals are rough.")
    if store.study["fadings"] < _ROUGH_FADINGS and _averages_estimates(store):
        notes.append(
            f"With fewer than {_ROUGH_FADINGS} fading draws, the rates on them tend to be too high."
        )
    if rows := store.outdated_rows():
        notes.append(f"It has {rows}. They may mislead: run the study again into another folder.")
    has_means = (summary["compared"] > 0).to_numpy().reshape(store.num_points, -1)
    left_out = (~has_means & has_means.any(axis=1, keepdims=True)).any(axis=0)
    if labels := summary["method"][: len(left_out)][left_out].tolist():
        notes.append(
            f"Where {' or '.join(labels)} has no means, it has too few designs: the others' means "
            "would be of the easiest networks alone. They are compared without it. To compare on "
            "those networks, name the methods in Results.summary or plot."
        )
    if summary["unknown"].any() or summary["failed"].any():
        notes.append(
            f"Unknown and failed rows are not outage. Their {store.unit} are left out of the means "
            "of every method that is compared, which can bias them."
        )
        notes += _reasons(store)
    versions = set().union(*(writer_versions(table) for _, table in store.tables([])))
    if len(versions) > 1:
        notes.append(f"The rows come from several versions: {', '.join(sorted(versions))}.")
    return notes


def _averages_estimates(store: Store) -> bool:
    return any(
        needs_draws(point["problem"], [call["name"] for call in point["methods"]])
        for point in store.study["points"]
        if is_estimated(point["problem"])
    )


def _reasons(store: Store) -> Iterator[str]:
    """Why each method has no design. Reasons that differ only in their numbers are one kind."""
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    examples: dict[tuple[str, str, str], str] = {}
    for _, table in store.tables(["method", "status", "reason"]):
        for row in table.filter(pc.field("status").isin(["unknown", "failed"])).to_pylist():
            kinds = counts[row["method"], row["status"]]
            kind = _NUMBER.sub("#", row["reason"][:300])
            if kind not in kinds and len(kinds) >= _MOST_KINDS:
                kind = ""  # They are still counted, in memory that does not grow.
            kinds[kind] += 1
            examples.setdefault((row["method"], row["status"], kind), row["reason"])
    for (method, status), kinds in counts.items():
        (kind, count), total = kinds.most_common(1)[0], kinds.total()
        share = "" if count == total else f"{count:,} of them "
        example = _shortened(examples[method, status, kind])
        yield f"{method}: {total:,} {status}" + f", {share}like this: {example}" * bool(example)


def _shortened(reason: str) -> str:
    """Between words. An error can hold control codes, which a terminal would obey."""
    printable = "".join(each if each.isprintable() else " " for each in reason[:1000])
    first, *rest = textwrap.wrap(printable, 200, break_on_hyphens=False) or [""]
    return f"{first} ..." if rest else first
