"""A figure whose PDF and PostScript files hold TrueType fonts, since publishers refuse Type 3."""

from typing import Any

import matplotlib
from matplotlib.figure import Figure


class PaperFigure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds the fonts later, by the settings then; text of another type is garbled.
        if hasattr(fname, "savefig"):
            super().savefig(fname, **options)
            return
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)
