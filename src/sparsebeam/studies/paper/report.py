"""The files of `reproduce`: figures, tables, and one page that holds them all."""

from pathlib import Path

from sparsebeam.scenarios import PAPER_NOISE_DBM, Scenario
from sparsebeam.studies.figures import panels
from sparsebeam.studies.figures.overview import overview
from sparsebeam.studies.paper import tables
from sparsebeam.studies.paper.presets import ALGORITHM_1, NAMES, NODE_LIMIT, WEIGHTS
from sparsebeam.studies.results import Results
from sparsebeam.studies.summary.page import Page
from sparsebeam.studies.summary.text import HOW_TO_READ

_TITLE = "Zhuang and Lau's evaluation, run with sparsebeam"
_IN_BRACKETS = (
    "Mean of dBm, with the paper's values in brackets. The paper gives the baselines no weight; "
    "here they take their fewest links (ε = 0)."
)
_PROVED = (
    "The last two columns are for ε = 0 / 0.1 / 0.5. The gap is the mean share of auto's objective "
    "that lies above its lower bound."
)
_MODEL = (
    " of the paper's Poisson model (1 km², 4 BSs and 8 users "
    f"per km², 2 antennas per BS). The paper leaves open the noise ({PAPER_NOISE_DBM} dBm "
    f"here), the least distance ({Scenario().min_distance_m:g} m) and the unit of ε (per mW). "
    "auto is sparsebeam's optimum where that is proved, and otherwise the best design found "
    f"within {NODE_LIMIT} nodes; the last two tables give the share proved."
)
_BACKHAUL = "backhaul_per_user"


def write_report(results: dict[str, Results], folder: Path) -> Path:
    page = Page(results, folder, versus=ALGORITHM_1)
    weights = ", ".join(
        f"{each:g}" for each in page.summaries["trade-off"]["power_weight"].unique()
    )
    page.add(
        "Power against backhaul",
        f"At 15 dB. From left to right on each curve, ε is {weights}. These averages are "
        "not the objective, so a curve can dip below the optimum's.",
        png=_trade_off(page),
    )
    caption = "Each baseline returns the best design on its path for the panel's ε."
    page.add("Backhaul against SINR", caption, png=_by_weight(page, "sinr"))
    caption = "At 20 dB. Outage rises with density, so fewer draws are compared at the right."
    page.add("Backhaul against user density", caption, png=_by_weight(page, "density"))
    _add_tables(page)
    return page.write(_TITLE, "sinr", _MODEL, HOW_TO_READ)


def _trade_off(page: Page) -> Path:
    """Each method's curve as the weight rises. Paired draws make its shape surer than its level."""
    store, summary = page.stores["trade-off"], page.summaries["trade-off"]
    figure, axes = panels.new(1, 1, size=(7.0, 5.2))
    no_bars = summary.drop(columns=[f"{_BACKHAUL}_ci", "power_dbm_ci"]).replace({"method": NAMES})
    overview(store, no_bars, "power_dbm", axes, x=_BACKHAUL, legend_below=True)
    return page.save_figure("power_vs_backhaul", figure, summary)


def _by_weight(page: Page, study: str) -> Path:
    store, summary = page.stores[study], page.summaries[study]
    figure, axes = panels.new(1, len(WEIGHTS), size=(11.0, 4.2), sharey=True)
    overview(store, summary.replace({"method": NAMES}), _BACKHAUL, axes, legend_below=True)
    for ax in axes.flat:
        ax.set_ylim(bottom=0)
        ax.label_outer()
    return page.save_figure(f"backhaul_vs_{study}", figure, summary)


def _add_tables(page: Page) -> None:
    sinr, density = "sinr_db", "user_density_per_km2"
    by_sinr = tables.with_printed_power(page.summaries["sinr"], sinr)
    by_density = tables.with_printed_power(page.summaries["density"], density)
    small = tables.with_printed_full_search(page.summaries["full-search"])
    page.save_values("table_power_vs_sinr", by_sinr)
    page.save_values("table_power_vs_density", by_density)
    page.save_values("table_full_search", small)
    page.add("Power against SINR", _IN_BRACKETS, tables.power(by_sinr, sinr))
    page.add("Power against user density", "As above, at 20 dB.", tables.power(by_density, density))
    page.add(
        "Full search",
        f"3 BSs and 3 users at 20 dB, {small['compared'].min():,} draws compared, with the "
        "paper's values in brackets. Algorithm 1's solves are its projections.",
        tables.full_search(small),
    )
    page.add(
        "Every method at 15 dB",
        "Differences are paired draw by draw, so they are surer than the means.",
        tables.head_to_head(page.summaries["trade-off"]),
    )
    page.add(
        "Algorithm 1 against each method",
        "Points of the SINR and density sweeps, at each ε, where Algorithm 1 needs less or "
        "more than the other method, by the 95% interval of the paired difference.",
        tables.scores(by_sinr, by_density),
    )
    page.add("Outage against SINR", _PROVED, tables.draws(by_sinr, sinr))
    page.add(
        "Outage against user density", "As above, at 20 dB.", tables.draws(by_density, density)
    )
