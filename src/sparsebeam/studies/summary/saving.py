"""Tables and figures, written whole or not at all."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from pandas import DataFrame

from sparsebeam.io.atomic import atomic_path
from sparsebeam.studies.figures.distribution import cdf, percentiles
from sparsebeam.studies.figures.overview import overview
from sparsebeam.studies.storage.store import Store


def save_summary(store: Store, summary: DataFrame) -> list[Path]:
    """With the CDF of any rates, on the held-out draws if there are some."""
    folder, aim = store.folder, store.question.headed_columns[0].name
    main = aim if summary[aim].notna().any() else None
    saved = [
        save_csv(summary, folder / "_summary.csv"),
        save_figure(overview(store, summary), folder / "_summary.png"),
        save_figure(overview(store, summary, main), folder / "_figure.pdf"),
    ]
    if store.columns.rate_prefixes and summary["compared"].any():
        quantity = f"user_{store.columns.rate_prefixes[-1]}rate"
        saved.append(save_csv(percentiles(store, quantity), folder / "_rates.csv"))
        saved.append(save_figure(cdf(store, quantity), folder / "_rates.png"))
    return saved


def save_csv(table: DataFrame, path: Path) -> Path:
    return save_text(table.map(_not_a_formula).to_csv(index=False, lineterminator="\n"), path)


def save_figure(figure: Figure, path: Path) -> Path:
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
    return path


def save_text(text: str, path: Path) -> Path:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return path


def _not_a_formula(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
