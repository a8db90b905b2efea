"""The cell-free textbook's example: its schemes, our designs beside them, and the report.

Its studies share their layouts and draws.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

from sparsebeam.scenarios import CELL_FREE_NOISE_DBM
from sparsebeam.studies.figures import panels
from sparsebeam.studies.figures.distribution import cdf, percentiles
from sparsebeam.studies.reports.page import Cells, Page
from sparsebeam.studies.results import Results
from sparsebeam.studies.storage.store import Store
from sparsebeam.studies.summary.text import number, percent, with_interval

DEFAULT_SIZE = 30, 500  # layouts, and fading draws of each; as many again are held out
SCENARIO: dict[str, Any] = {"preset": "textbook"}
BS_POWER_DBM, USER_POWER_DBM, POWER_WEIGHT = 23, 20, 0.01
NODE_LIMIT = 20  # Unlike a time limit, it gives the same rows on any machine.
IN_FULL_ONE_IN = 15  # layouts, on which `auto` also runs without that limit
LITTLE = 0.05  # a gain below this share

DIRECTIONS = ("downlink", "uplink")
CENTRAL = ("mmse all", "mmse", "p-mmse", "p-rzf")
LOCAL = ("l-mmse all", "l-mmse", "lp-mmse", "mr")
BOOK, OURS, STRONGEST, DCC = "lp-mmse", "auto", "Q strongest", "DCC, best weights"
CHOSEN, ALL, IN_FULL = "Q chosen", "all BSs", "auto in full"
_MEAN, _LEAST, _TAIL = "held_out_mean_rate", "held_out_min_rate", "held_out_rate_p5"

_TITLE = "The cell-free textbook's example, run with sparsebeam"
_HOW_TO_READ = (
    "Rates are in bit/s/Hz, and the 5% rate is the one that 95% of users reach. Every design is "
    "scored on fresh draws, with the links and weights that it had. The textbook's schemes work "
    "out their weights on the draws that they are scored on, as in the book. Means are over the "
    "layouts on which all methods of a table have a design, with 95% intervals. Power is the mean "
    "of dBm. The gap is the share of a design's objective that lies above its lower bound."
)


def studies(layouts: int, fadings: int, seed: int) -> dict[str, dict[str, Any]]:
    def study(methods: list[Any], problem: dict[str, Any], **sweep: Any) -> dict[str, Any]:
        limits = {"bs_max_power_dbm": BS_POWER_DBM, "user_max_power_dbm": USER_POWER_DBM}
        return {
            **{"layouts": layouts, "fadings": fadings, "hold_out": fadings, "seed": seed},
            "keep": "users",
            "methods": methods,
            "scenario": SCENARIO,
            "problem": {"noise_dbm": CELL_FREE_NOISE_DBM} | limits | problem,
            "sweep": {"direction": DIRECTIONS} | sweep,
        }

    schemes = [
        {"name": label.split()[0], "links": "all" if label.endswith("all") else "dcc"}
        for label in CENTRAL + LOCAL
    ]
    designs = [{"name": OURS, "node_limit": NODE_LIMIT}, {"name": "strongest", "label": STRONGEST}]
    local = {"precoding": "l-mmse", "power_weight": POWER_WEIGHT}
    clusters = [
        {"name": "l-mmse", "links": links, "label": label}
        for links, label in (("swapped", CHOSEN), ("strongest", STRONGEST), ("all", ALL))
    ]
    rates, in_full = [1, 1.5, 2, 2.5, 3], [designs[0], {"name": OURS, "label": IN_FULL}]
    few = {"layouts": math.ceil(layouts / IN_FULL_ONE_IN), "hold_out": 0}
    return {
        "schemes": study(schemes, {}) | {"hold_out": 0},  # They choose nothing from the draws.
        "same-rates": study(
            [*designs, {"name": "dcc", "label": DCC}, BOOK], local | {"rate": BOOK}
        ),
        "common-rate": study(designs, local, rate=rates),
        "same-rates-in-full": study(in_full, local | {"rate": BOOK}) | few,
        "common-rate-in-full": study(in_full, local, rate=rates) | few,
        "full-power": study(clusters[:2], {}, direction=["uplink"], size=[1, 2, 4, 8]),
        "all-bss": study(clusters[2:], {}, direction=["uplink"]),
    }


def write_report(results: dict[str, Results], folder: Path) -> Path:
    page = Page(results, folder, versus=STRONGEST)
    at_full_power = _gain_at_full_power(page.summaries["full-power"])
    caption = f"{at_full_power} A gain under {LITTLE:.0%} is called little.".lstrip()
    page.add("What choosing links gains", caption, _findings(page.summaries))
    _schemes(page)
    _same_rates(page, results["same-rates"])
    _common_rate(page, results["common-rate"])
    _gaps(page)
    _full_power(page, results["full-power"], at_full_power)
    return page.write(_TITLE, "same-rates", _model(page.stores["same-rates"]), _HOW_TO_READ)


def _model(store: Store) -> str:
    network, problem = store.study["networks"][0], store.problems[0]
    return (
        ". The model is the running example of Demir, Björnson and Sanguinetti's Foundations of "
        f"User-Centric Cell-Free Massive MIMO: {network['num_bs']} BSs of {network['antennas']} "
        f"antennas and {network['num_users']} users on {network['area_km2']} km², with "
        f"{problem['pilots']} pilots in a block of {problem['block']}. A BS sends at most "
        f"{BS_POWER_DBM} dBm, and a user {USER_POWER_DBM} dBm."
    )


def _findings(summaries: dict[str, DataFrame]) -> Iterator[Cells]:
    """Each comparison with the Q strongest, and a verdict that follows from its figure."""
    for ours, rule, book in _side_by_side(summaries["same-rates"], OURS, STRONGEST, BOOK):
        setting = f"{ours['direction'].capitalize()}, each user keeps its {BOOK} rate"
        beside = f"{_share(_saved(ours, book))} fewer links than DCC"
        yield _finding(setting, _saved(ours, rule), "fewer links", beside)
    common = _side_by_side(summaries["common-rate"], OURS, STRONGEST)
    for direction in DIRECTIONS:
        pairs = [pair for pair in common if pair[0]["direction"] == direction]
        for ours, rule in (pairs[0], pairs[len(pairs) // 2], pairs[-1]):
            setting = f"{direction.capitalize()}, {ours['rate']:g} bit/s/Hz for all"
            more_db = ours["power_dbm"] - rule["power_dbm"]
            beside = "" if math.isnan(more_db) else f"{more_db:+z.1f} dB of power"
            yield _finding(setting, _saved(ours, rule), "fewer links", beside)
    for chosen, rule in _side_by_side(summaries["full-power"], CHOSEN, STRONGEST):
        setting = f"Uplink at full power, Q = {chosen['size']}"
        beside = f"{_share(_gain(chosen, rule, _TAIL), 1)} more for the 5% rate"
        yield _finding(setting, _gain(chosen, rule), "more mean rate", beside)


def _finding(setting: str, gain: float, what: str, beside: str) -> Cells:
    found, size = f"{_share(gain, 1)} {what}", "little" if gain < LITTLE else "sizeable"
    if math.isnan(gain):
        found, size = "no layout to compare", ""
    return {"Setting": setting, "Against the Q strongest": found, "Gain": size, "Beside it": beside}


def _schemes(page: Page) -> None:
    store, summary = page.stores["schemes"], page.summaries["schemes"]
    figure, axes = panels.new(2, 2, size=(10.0, 7.0), sharex=True)
    _by_direction(store, "user_rate", axes[0], CENTRAL, ", central schemes")
    _by_direction(store, "user_rate", axes[1], LOCAL, ", local schemes")
    page.save_values("table_schemes", summary)
    page.add(
        "The textbook's schemes",
        "On the links of dynamic cooperation clustering (DCC), or on all, with the book's powers. "
        "Central schemes get their ergodic rate in the uplink. All other rates on this page are "
        "the use-and-then-forget bound.",
        (_costs_and_rates(row, "") for row in summary.to_dict("records")),
        page.save_figure("schemes", figure, percentiles(store, "user_rate")),
    )


def _same_rates(page: Page, results: Results) -> None:
    store, summary = page.stores["same-rates"], page.summaries["same-rates"]
    figure, axes = panels.new(2, 2, size=(10.0, 7.0), sharex="row")
    _by_direction(store, "user_held_out_rate", axes[0])
    _by_direction(store, "user_num_links", axes[1])
    for ax in axes.flat[1:]:
        ax.get_legend().remove()
    page.save_values("table_same_rates", summary)
    page.add(
        "The same rates with fewer links",
        f"Each user's target is its rate under {BOOK} on DCC links. The designs weight "
        f"local MMSE beams, and minimise links + {POWER_WEIGHT} x mW within the same "
        f"limits: auto chooses any links, in {NODE_LIMIT} nodes, and the Q strongest take "
        f"the best Q of each layout. {_shortfall(results.rows())}",
        (
            _costs_and_rates(row, "held_out_") | {"No design": percent(row["no_design"])}
            for row in summary.to_dict("records")
        ),
        page.save_figure("same_rates", figure, percentiles(store, "user_held_out_rate")),
    )


def _common_rate(page: Page, results: Results) -> None:
    summary = page.summaries["common-rate"]
    table = (
        {
            **_setting(ours),
            "Links": _both(ours, rule, "num_links", 0),
            "Links saved": _share(_saved(ours, rule)),
            "Power (dBm)": _both(ours, rule, "power_dbm", 1),
            "Least rate": _both(ours, rule, _LEAST, 2),
            "No design": f"{percent(ours['no_design'])} / {percent(rule['no_design'])}",
        }
        for ours, rule in _side_by_side(summary, OURS, STRONGEST)
    )
    figure = results.plot(["num_links", "power_dbm", _LEAST], x="rate")
    caption = (
        "The same two designs for a common target. Until a limit binds, both directions need the "
        "same links and total power. Each pair of figures is auto / Q strongest, and the least "
        f"rate is that of a layout's worst user. {_shortfall(results.rows())}"
    )
    page.add("One rate for all", caption, table, page.save_figure("common_rate", figure, summary))


def _gaps(page: Page) -> None:
    table = (
        {
            **_setting(full),
            "Links": _both(full, brief, "num_links", 0),
            "Objective": _both(full, brief, "objective", 1),
            "Gap in full": _share(full["gap"], 1),
        }
        for study in ("same-rates-in-full", "common-rate-in-full")
        for full, brief in _side_by_side(page.summaries[study], IN_FULL, OURS)
    )
    caption = (
        f"On the first layouts, auto also runs without its limit of {NODE_LIMIT} nodes. "
        "Each pair of figures is in full / with that limit."
    )
    page.add("How near the optimum", caption, table)


def _full_power(page: Page, results: Results, finding: str) -> None:
    summary, of_all_bss = page.summaries["full-power"], page.summaries["all-bss"].iloc[0]
    figure, ((means, differences),) = panels.new(1, 2, size=(9.0, 3.8))
    uplink = {"direction": "uplink"}
    results.plot(_MEAN, means, x="size", where=uplink)
    means.axhline(of_all_bss[_MEAN], c="gray", ls="--", label=ALL)
    means.legend()
    results.plot(f"{_MEAN}_diff", differences, where=uplink, versus=STRONGEST)
    differences.get_legend().remove()
    table = (
        {
            "Q": str(chosen["size"]),
            "Mean rate, chosen / strongest": _both(chosen, rule, _MEAN, 2),
            "Paired difference": with_interval(chosen, f"{_MEAN}_diff", 3),
            "Gain": _share(_gain(chosen, rule), 1),
            "Gain of all BSs": _share(_gain(of_all_bss, rule), 1),
            "5% rate, chosen / strongest": _both(chosen, rule, _TAIL, 2),
        }
        for chosen, rule in _side_by_side(summary, CHOSEN, STRONGEST)
    )
    page.add(
        "The uplink at full power",
        "Every user sends at its limit to Q BSs, under the textbook's l-mmse scheme. "
        "The chosen BSs start as the strongest, and are swapped one at a time while the user's "
        f"SINR rises. No choice can beat all BSs. {finding}",
        table,
        page.save_figure("full_power", figure, summary),
    )


def _gain_at_full_power(summary: DataFrame) -> str:
    pairs = _side_by_side(summary, CHOSEN, STRONGEST)
    means = [_gain(chosen, rule) for chosen, rule in pairs]
    tails = [_gain(chosen, rule, _TAIL) for chosen, rule in pairs]
    if np.isnan([means, tails]).any():
        return ""
    mean, tail = (f"{_share(min(each), 1)} to {_share(max(each), 1)}" for each in (means, tails))
    verdict = "gains little:" if max(means) < LITTLE else "gains"
    return (
        f"At full power in the uplink, choosing links {verdict} {mean} of mean rate over the "
        f"Q strongest. The 5% rate gains {tail}."
    )


def _shortfall(rows: DataFrame) -> str:
    """What the users of our designs lose on fresh draws."""
    ours = rows[rows["method"] == OURS].dropna(subset="user_held_out_rate")
    if ours.empty:
        return ""
    kept = np.concatenate((ours["user_held_out_rate"] / ours["user_rate"]).tolist())
    return (
        f"On fresh draws the users of {OURS} get {kept.mean():.1%} of their targets on average; "
        f"5% of them get under {np.quantile(kept, 0.05):.1%}, and the worst {kept.min():.1%}."
    )


def _by_direction(store: Store, name: str, axes: Any, methods: Any = None, title: str = "") -> None:
    for ax, direction in zip(axes, DIRECTIONS, strict=True):
        cdf(store, name, methods, ax, where={"direction": direction})
        ax.set_title(f"{direction.capitalize()}{title}", fontsize="medium")


def _side_by_side(summary: DataFrame, *methods: str) -> list[tuple[Any, ...]]:
    """For each sweep point, the lines of these methods."""
    lines = (summary[summary["method"] == method].to_dict("records") for method in methods)
    return list(zip(*lines, strict=True))


def _setting(row: Any) -> Cells:
    target = f"{row['rate']:g}" if "rate" in row else BOOK
    return {"Direction": row["direction"], "Target": target, "Layouts": f"{row['compared']:,}"}


def _costs_and_rates(row: Any, prefix: str) -> Cells:
    return {
        "Method": row["method"],
        "Direction": row["direction"],
        "Links": with_interval(row, "num_links", 0),
        "Power (dBm)": with_interval(row, "power_dbm", 1),
        "Mean rate": with_interval(row, f"{prefix}mean_rate", 2),
        "5% rate": number(row[f"{prefix}rate_p5"], 2),
    }


def _saved(row: Any, other: Any) -> float:
    return float(1 - row["num_links"] / other["num_links"])


def _gain(row: Any, other: Any, name: str = _MEAN) -> float:
    return row[name] / other[name] - 1 if other[name] > 0 else math.nan


def _both(row: Any, other: Any, name: str, digits: int) -> str:
    return f"{number(row[name], digits)} / {number(other[name], digits)}"


def _share(value: float, digits: int = 0) -> str:
    return "-" if math.isnan(value) else f"{value:z.{digits}%}"
