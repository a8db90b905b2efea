"""A report on several studies: one page that needs no other file, and its tables as Markdown."""

import base64
from collections import defaultdict
from collections.abc import Iterable
from html import escape
from pathlib import Path

from matplotlib.figure import Figure
from pandas import DataFrame

from sparsebeam._version import __version__
from sparsebeam.studies.results import Results
from sparsebeam.studies.summary.cautions import cautions
from sparsebeam.studies.summary.saving import save_csv, save_figure, save_text
from sparsebeam.studies.summary.text import size

Cells = dict[str, str]  # a line of a table, by heading
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin: 2.2rem 0 .3rem; font-size: 1.2rem; }
img { display: block; max-width: 100%; max-height: 34rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; }
th { border-bottom: 2px solid #888; vertical-align: bottom; }
th:first-child, td:first-child { text-align: left; }
.caution { border-left: 4px solid #d55e00; padding-left: .8rem; }
"""


class Page:
    """Its `summaries` have the differences from `versus`, in the studies with that method."""

    def __init__(self, results: dict[str, Results], folder: Path, versus: str) -> None:
        self._folder = folder
        self.stores = {name: each._store for name, each in results.items()}
        self.summaries = {
            name: each.summary(versus=versus if versus in self.stores[name].labels else None)
            for name, each in results.items()
        }
        self._html: list[str] = []
        self._markdown: list[str] = []

    def add(
        self, heading: str, caption: str, table: Iterable[Cells] = (), png: Path | None = None
    ) -> None:
        self._html.append(f"<h2>{heading}</h2><p>{escape(caption)}</p>")
        if png is not None:
            source = f"data:image/png;base64,{base64.b64encode(png.read_bytes()).decode()}"
            self._html.append(f'<img alt="{heading}" src="{source}">')
        if lines := list(table):
            grid = DataFrame(lines).to_html(index=False, border=0, justify="right")
            self._html.append(f'<div class="wide">{grid}</div>')
            rule = ["---", *["--:"] * (len(lines[0]) - 1)]
            rows = (lines[0], rule, *(line.values() for line in lines))
            markdown = "\n".join(f"| {' | '.join(row)} |" for row in rows)
            self._markdown += [f"### {heading}", caption, markdown]

    def save_figure(self, name: str, figure: Figure, values: DataFrame) -> Path:
        """As CSV, PDF and PNG. It returns the last."""
        self.save_values(name, values)
        save_figure(figure, self._folder / f"{name}.pdf")
        return save_figure(figure, self._folder / f"{name}.png")

    def save_values(self, name: str, values: DataFrame) -> None:
        save_csv(values, self._folder / f"{name}.csv")

    def write(self, title: str, study: str, model: str, how_to_read: str) -> Path:
        """`model` follows the size of that study in the first sentence."""
        store, notes = self.stores[study], self._cautions()
        setting = f"sparsebeam {__version__}, seed {store.study['seed']}: {size(store)}{model}"
        page = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f"<p>{escape(setting)}</p><p>{escape(how_to_read)}</p>",
            *(f'<p class="caution">{escape(note)}</p>' for note in notes),
        ]
        text = [f"# {title}", setting, *notes, *self._markdown]
        save_text("\n\n".join(text) + "\n", self._folder / "tables.md")
        page += [*self._html, "</body></html>\n"]
        return save_text("\n".join(page), self._folder / "report.html")

    def _cautions(self) -> list[str]:
        """Each once, with the studies that it is about unless that is all of them."""
        studies = defaultdict(list)
        for name, store in self.stores.items():
            for note in cautions(store, self.summaries[name]):
                studies[note].append(name)
        return [
            note if len(names) == len(self.stores) else f"({', '.join(names)}) {note}"
            for note, names in studies.items()
        ]
