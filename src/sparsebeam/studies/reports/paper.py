"""Zhuang and Lau's four experiments as studies, the numbers that they print, and our report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pandas import DataFrame

from sparsebeam.scenarios import PAPER_NOISE_DBM, Scenario
from sparsebeam.studies.figures import panels
from sparsebeam.studies.figures.overview import overview
from sparsebeam.studies.reports.page import Cells, Page
from sparsebeam.studies.results import Results
from sparsebeam.studies.summary.text import HOW_TO_READ, number, outage, percent, with_interval

# Layouts, and fading draws of each. For a given time, new layouts narrow the intervals most.
DEFAULT_SIZE = 600, 1
PAPER_SIZE = 1000, 1000

WEIGHTS = (0.0, 0.1, 0.5)
# A Poisson model has a tail of large networks, whose proofs would take nearly all of the time.
NODE_LIMIT = 4000
OPTIMUM, ALGORITHM_1 = "auto", "smoothed-l0"
BASELINES = ("greedy-links", "opportunistic", "dynamic-clustering", "link-removal", "reweighted-l1")
NAMES = {
    OPTIMUM: "auto",
    ALGORITHM_1: "Algorithm 1",
    **{method: f"B{number} {method}" for number, method in enumerate(BASELINES, 1)},
    "full-search": "Full search",
}
_SINR, _DENSITY, _BACKHAUL = "sinr_db", "user_density_per_km2", "backhaul_per_user"

# Power in dBm: Algorithm 1 at each of WEIGHTS, then BASELINES, for which no weight is given.
PRINTED_POWER_DBM = {
    _SINR: {
        15: (10.1, 9.8, 9.5, 18.2, 9.4, 17.9, 17.5, 17.0),
        20: (12.0, 11.7, 11.5, 19.9, 11.3, 19.6, 19.3, 18.9),
        25: (13.8, 13.4, 13.1, 21.4, 13.0, 21.1, 20.8, 20.5),
        30: (15.4, 15.0, 14.6, 22.8, 14.4, 22.4, 22.1, 21.8),
    },
    _DENSITY: {
        6: (10.1, 9.7, 9.6, 18.5, 9.5, 18.0, 17.7, 17.3),
        7: (11.1, 10.7, 10.4, 19.3, 10.3, 18.9, 18.5, 18.1),
        8: (12.0, 11.7, 11.5, 19.9, 11.3, 19.6, 19.3, 18.9),
        9: (12.7, 12.4, 12.1, 20.5, 12.0, 20.2, 20.0, 19.5),
        10: (13.3, 13.0, 12.7, 20.9, 12.5, 20.5, 20.3, 19.9),
    },
}
PRINTED_COLUMNS = (
    *((ALGORITHM_1, weight) for weight in WEIGHTS),
    *((baseline, 0.0) for baseline in BASELINES),
)
# Power in dBm, backhaul cost per user, and programs solved.
PRINTED_FULL_SEARCH = {
    (ALGORITHM_1, 0.0): (13.78, 0.92, 35.2),
    (ALGORITHM_1, 0.1): (10.57, 1.25, 35.2),
    (ALGORITHM_1, 0.5): (7.67, 1.56, 35.2),
    ("full-search", 0.0): (15.43, 0.80, 465),
    ("full-search", 0.1): (10.70, 1.12, 465),
    ("full-search", 0.5): (7.89, 1.35, 465),
}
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


def studies(layouts: int, fadings: int, seed: int) -> dict[str, dict[str, Any]]:
    def study(problem: dict[str, Any], **sweep: Any) -> dict[str, Any]:
        return {
            **{"layouts": layouts, "fadings": fadings, "seed": seed, "scenario": {}},
            "methods": [{"name": OPTIMUM, "node_limit": NODE_LIMIT}, ALGORITHM_1, *BASELINES],
            "problem": problem | {"noise_dbm": PAPER_NOISE_DBM},
            "sweep": sweep,
        }

    return {
        "trade-off": study({_SINR: 15}, power_weight=[0, 0.001, 0.01, 0.1, 0.5, 5, 100]),
        "sinr": study({}, sinr_db=[15, 20, 25, 30], power_weight=WEIGHTS),
        "density": study({_SINR: 20}, user_density_per_km2=[6, 7, 8, 9, 10], power_weight=WEIGHTS),
        "full-search": study({_SINR: 20}, power_weight=WEIGHTS)
        | {"methods": [OPTIMUM, ALGORITHM_1, "full-search"]}
        | {"scenario": {"num_bs": 3, "num_users": 3}},
    }


def write_report(results: dict[str, Results], folder: Path) -> Path:
    page = Page(results, folder, versus=ALGORITHM_1)
    _trade_off(page)
    caption = "Each baseline returns the best design on its path for the panel's ε."
    page.add("Backhaul against SINR", caption, png=_by_weight(page, "sinr"))
    caption = "At 20 dB. Outage rises with density, so fewer draws are compared at the right."
    page.add("Backhaul against user density", caption, png=_by_weight(page, "density"))
    page.add("Power against SINR", _IN_BRACKETS, _power(page, "sinr", _SINR, "dB"))
    as_above = "As above, at 20 dB."
    page.add("Power against user density", as_above, _power(page, "density", _DENSITY, "users/km²"))
    _full_search(page)
    by_sinr, by_density = page.summaries["sinr"], page.summaries["density"]
    caption = "Differences are paired draw by draw, so they are surer than the means."
    page.add("Every method at 15 dB", caption, _head_to_head(page.summaries["trade-off"]))
    page.add(
        "Algorithm 1 against each method",
        "Points of the SINR and density sweeps, at each ε, where Algorithm 1 needs less or "
        "more than the other method, by the 95% interval of the paired difference.",
        _scores(pd.concat([by_sinr, by_density[by_density[_DENSITY] != 8]])),  # It is in both.
    )
    page.add("Outage against SINR", _PROVED, _draws(by_sinr, _SINR, "SINR (dB)"))
    page.add("Outage against user density", as_above, _draws(by_density, _DENSITY, "Users per km²"))
    return page.write(_TITLE, "sinr", _MODEL, HOW_TO_READ)


def _trade_off(page: Page) -> None:
    """Each method's curve as the weight rises. Paired draws make its shape surer than its level."""
    store, summary = page.stores["trade-off"], page.summaries["trade-off"]
    figure, axes = panels.new(1, 1, size=(7.0, 5.2))
    no_bars = summary.drop(columns=[f"{_BACKHAUL}_ci", "power_dbm_ci"]).replace({"method": NAMES})
    overview(store, no_bars, "power_dbm", axes, x=_BACKHAUL, legend_below=True)
    weights = ", ".join(f"{each:g}" for each in summary["power_weight"].unique())
    page.add(
        "Power against backhaul",
        f"At 15 dB. From left to right on each curve, ε is {weights}. These averages are "
        "not the objective, so a curve can dip below the optimum's.",
        png=page.save_figure("power_vs_backhaul", figure, summary),
    )


def _by_weight(page: Page, study: str) -> Path:
    store, summary = page.stores[study], page.summaries[study]
    figure, axes = panels.new(1, len(WEIGHTS), size=(11.0, 4.2), sharey=True)
    overview(store, summary.replace({"method": NAMES}), _BACKHAUL, axes, legend_below=True)
    for ax in axes.flat:
        ax.set_ylim(bottom=0)
        ax.label_outer()
    return page.save_figure(f"backhaul_vs_{study}", figure, summary)


def _power(page: Page, study: str, key: str, unit: str) -> list[Cells]:
    """The paper's columns and the optimum's, as lines."""
    printed = [
        (value, *column, power_dbm)
        for value, powers_dbm in PRINTED_POWER_DBM[key].items()
        for column, power_dbm in zip(PRINTED_COLUMNS, powers_dbm, strict=True)
    ]
    columns = [key, "method", "power_weight", "paper_power_dbm"]
    summary = page.summaries[study].merge(DataFrame(printed, columns=columns), how="left")
    page.save_values(f"table_power_vs_{study}", summary)
    lines = {
        place: _named(*place) for place in (*PRINTED_COLUMNS, *((OPTIMUM, w) for w in WEIGHTS))
    }
    for row in summary.to_dict("records"):
        if line := lines.get((row["method"], row["power_weight"])):
            line[f"{row[key]} {unit}"] = _beside_printed(row, "power_dbm", 1)
    return list(lines.values())


def _full_search(page: Page) -> None:
    printed = [(*place, *values) for place, values in PRINTED_FULL_SEARCH.items()]
    columns = ["method", "power_weight", "paper_power_dbm", f"paper_{_BACKHAUL}", "paper_solves"]
    summary = page.summaries["full-search"].merge(DataFrame(printed, columns=columns), how="left")
    page.save_values("table_full_search", summary)
    page.add(
        "Full search",
        f"3 BSs and 3 users at 20 dB, {summary['compared'].min():,} draws compared, with the "
        "paper's values in brackets. Algorithm 1's solves are its projections.",
        (
            {
                **_named(row["method"], row["power_weight"]),
                "Power (dBm)": _beside_printed(row, "power_dbm", 2),
                "Backhaul per user": _beside_printed(row, _BACKHAUL, 2),
                "Objective over best": number(row["objective_over_best"], 3),
                "Solves": number(row["solves"], 1) + _printed(row["paper_solves"], "g"),
            }
            for row in summary.to_dict("records")
        ),
    )


def _head_to_head(summary: DataFrame) -> Iterator[Cells]:
    for row in summary[summary["power_weight"].isin(WEIGHTS)].to_dict("records"):
        differs = row["method"] != ALGORITHM_1
        yield _named(row["method"], row["power_weight"]) | {
            "Backhaul per user": number(row[_BACKHAUL], 2),
            "minus Algorithm 1's": with_interval(row, f"{_BACKHAUL}_diff", 2) * differs,
            "Power (dBm)": number(row["power_dbm"], 1),
            "minus Algorithm 1's (dB)": with_interval(row, "power_diff_db", 1) * differs,
            "Mean of mW (dBm)": number(row["power_linear_mean_dbm"], 1),
            "Objective over best": number(row["objective_over_best"], 2),
        }


def _scores(summary: DataFrame) -> Iterator[Cells]:
    """At how many points each paired difference is outside its interval."""
    for method in (*BASELINES, OPTIMUM):
        rows, line = summary[summary["method"] == method], {"Against": NAMES[method]}
        for name, column in (("Backhaul", f"{_BACKHAUL}_diff"), ("Power", "power_diff_db")):
            less = (rows[column] > rows[f"{column}_ci"]).sum()
            more = (rows[column] < -rows[f"{column}_ci"]).sum()
            line[f"{name}: less / unclear / more"] = f"{less} / {len(rows) - less - more} / {more}"
        yield line


def _draws(summary: DataFrame, key: str, heading: str) -> Iterator[Cells]:
    """What became of the draws at each value of `key`, over all weights and methods."""
    for value, rows in summary.groupby(key):
        optimum, compared = rows[rows["method"] == OPTIMUM], rows["compared"]
        first = optimum.iloc[0]
        yield {
            heading: str(value),
            "Empty": f"{first['empty']:,}",
            "Infeasible": f"{first['infeasible']:,}",
            "Outage": outage(first),
            "Compared": " to ".join(f"{n:,}" for n in sorted({compared.min(), compared.max()})),
            "Unknown or failed rows": f"{(rows['unknown'] + rows['failed']).sum():,}",
            "Proved by auto": " / ".join(map(percent, optimum["proved"])),
            "Gap": " / ".join(map(percent, optimum["gap"].round(5))),
        }


def _named(method: str, weight: float) -> Cells:
    return {"Method": NAMES[method], "ε": f"{weight:g}"}


def _beside_printed(row: Any, name: str, digits: int) -> str:
    return with_interval(row, name, digits) + _printed(row[f"paper_{name}"], f".{digits}f")


def _printed(value: float, style: str) -> str:
    return "" if pd.isna(value) else f" [{value:{style}}]"
