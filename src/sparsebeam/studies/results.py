"""The results of a study, read from its folder."""

import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsebeam.errors import MissingExtraError
from sparsebeam.studies.figures.notebook import shown_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from sparsebeam.problem import Problem
    from sparsebeam.scenarios import Network
    from sparsebeam.studies.arrays import Arrays
    from sparsebeam.studies.storage.store import Store


def require_extra() -> None:
    if not all(map(find_spec, ("distributed", "locket", "matplotlib", "pandas", "pyarrow"))):
        raise MissingExtraError("A study", "studies")


class Results:
    """What is in a study's folder now. It can be opened while the study is running."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        require_extra()
        self.folder = Path(folder).expanduser().absolute()
        _ = self._store  # refuses a folder that holds no study

    @property
    def _store(self) -> "Store":
        """Read anew each time, since the study can grow."""
        from sparsebeam.studies.storage.store import Store

        return Store(self.folder)

    def rows(self) -> "DataFrame":
        """One row per draw (where draws share links, per layout), sweep point and method."""
        import pandas as pd

        table = self._store.all_rows()
        return pd.DataFrame() if table is None else table.to_pandas()

    def arrays(
        self, method: str | None = None, *, where: Mapping[str, Any] | None = None
    ) -> "Arrays":
        """A dict of the gains and the columns of `rows`, stacked by layout. It has a `save(path)`.

        The axes are the layout, the fading draw if a layout has several rows, each swept key that
        `where` does not fix, the method if there are several, and then the user and the BS.
        Without a design, numbers are NaN and there is no link.
        """
        from sparsebeam.studies.arrays import stacked

        return stacked(self._store, method, where)

    def network(self, row: Any) -> "Network":
        """The random network of one line of `rows`; with `over_draws`, at its first fading draw."""
        from sparsebeam.studies.redrawing import network_of

        return network_of(self._store, row)

    def problem(self, row: Any) -> "Problem":
        """What was solved for one line of `rows`, in a study of random networks or of gains."""
        from sparsebeam.studies.redrawing import problem_of

        return problem_of(self._store, row)

    def summary(
        self,
        methods: Sequence[str] | None = None,
        *,
        versus: str | None = None,
        same_draws: bool = False,
    ) -> "DataFrame":
        """One line per sweep point and method, in memory that does not grow with the draws.

        Counts, `outage` and `no_design` cover all draws. Means cover the `compared` draws, on
        which every method has a design; one that would leave few such draws is left out, unless
        `methods` or `versus` is given. A column `x_ci` is the half-width of the 95% interval of
        `x`. `num_served` also counts the draws in outage, as 0. With `over_draws`, every count and
        mean is of layouts instead.

        Args:
            methods: compare only these labels, which can leave more draws to compare.
            versus: add each method's differences from this one, paired draw by draw.
            same_draws: compare only draws that have designs at every sweep point too.
        """
        from sparsebeam.studies.summary.table import summarise

        return summarise(self._store, methods, versus, same_draws)

    def plot(
        self,
        quantity: str | Sequence[str] | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        x: str | None = None,
        along: str | None = None,
        where: Mapping[str, Any] | None = None,
        methods: Sequence[str] | None = None,
        versus: str | None = None,
        same_draws: bool = False,
    ) -> "Figure":
        """Columns of `summary` against a swept key or against each other, with 95% intervals.

        Args:
            quantity: one column or several, a panel each. By default backhaul, power, `no_design`
                if there is any, the objective, and the active BSs if they cost or are limited;
                with `versus`, the paired differences.
            ax: the Axes to draw on, one for each panel. By default, a new figure.
            x: the swept key along the axis, by default the first. Other keys get a row per value.
                Or a column, such as "num_links", against which the default is power.
            along: the swept key that a curve follows when `x` is a column; by default the first.
            where: keep only these values of swept keys, as in `{"sinr_db": 10}`.
            methods, versus, same_draws: as in `summary`.
        """
        from sparsebeam.studies.figures.overview import overview

        summary = self.summary(methods, versus=versus, same_draws=same_draws)
        figure = overview(self._store, summary, quantity, ax, x, along, where, versus)
        return shown_once(figure, is_new=ax is None)

    def plot_cdf(
        self,
        quantity: str = "power_dbm",
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
        methods: Sequence[str] | None = None,
    ) -> "Figure":
        """Each method's distribution over the compared draws, with a panel per sweep point.

        `quantity` is a result in `rows`, such as `user_rate`, or `power_dbm` or
        `backhaul_per_user`. The other arguments are those of `plot`.
        """
        from sparsebeam.studies.figures.distribution import cdf

        return shown_once(cdf(self._store, quantity, methods, ax, where), is_new=ax is None)

    def __str__(self) -> str:
        """The summary as text, with notes on how to read it."""
        from sparsebeam.studies.summary.text import describe

        return describe(self._store, self.summary())

    def __repr__(self) -> str:
        store = self._store
        done = sum(len(draws) for draws, _ in store.parts())
        return f"Results({str(self.folder)!r}, {done:,} of {store.num_draws:,} {store.unit})"
