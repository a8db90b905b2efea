"""One line per sweep point and method, from the stored rows, read a file at a time."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sparsebeam.studies.columns import BROKEN_CAPS, NUMBERS, OUTAGE, STATUSES, WITH_DESIGN, derived
from sparsebeam.studies.comparing import Comparison
from sparsebeam.studies.figures.labels import difference_name
from sparsebeam.studies.storage.store import Store
from sparsebeam.studies.summary.statistics import LayoutMeans, Quantiles
from sparsebeam.units import to_db

FEW_LAYOUTS = 10
_POWER_STEP_DB, _RATE_STEP = 0.01, 0.001  # of the quantiles
_DERIVED = ("backhaul_per_user", "power_dbm")  # These have paired differences too.


def summarise(store: Store, methods: Any, versus: str | None, same_draws: bool) -> pd.DataFrame:
    comparison = Comparison(store, methods, versus, same_draws)
    shape, labels = comparison.shape, comparison.labels
    counts = {name: np.zeros(shape, np.int64) for name in ("draws", *STATUSES, "compared")}
    means: dict[str, LayoutMeans] = defaultdict(lambda: LayoutMeans(shape))
    powers = Quantiles(shape, step=_POWER_STEP_DB)
    rates = {prefix: Quantiles(shape, step=_RATE_STEP) for prefix in store.columns.rate_prefixes}
    paired, bounds = store.columns.paired, store.columns.bounds.values()
    by_user = {prefix: f"user_{prefix}rate" for prefix in rates}
    for draws, table in comparison.parts(
        [*NUMBERS, *paired, *bounds, *by_user.values(), BROKEN_CAPS]
    ):
        compared = comparison.shared(comparison.has(table, WITH_DESIGN))
        counts["draws"] += len(draws)
        counts["compared"] += compared.sum(axis=0)
        for status in STATUSES:
            counts[status] += comparison.has(table, [status]).sum(axis=0)
        layouts = np.arange(draws.start, draws.stop) // store.draws_per_layout
        measures = _measures(store, comparison, table, same_draws)
        for name, (values, counted) in measures.items():
            means[name].add(layouts, values, counted)
        finite = np.isfinite(power_dbm := measures["power_dbm"][0])
        powers.add(np.flatnonzero(finite), power_dbm[finite])
        for prefix, quantiles in rates.items():
            lists = table[by_user[prefix]].filter(compared.ravel()).combine_chunks()
            rows = np.flatnonzero(compared)[pc.list_parent_indices(lists).to_numpy()]
            quantiles.add(rows, lists.flatten().to_numpy())

    columns: dict[str, Any] = {name: counts[name] for name in counts if rates or name != "scored"}
    most_designs = np.sum([counts[each] for each in WITH_DESIGN], axis=0).max(axis=1, keepdims=True)
    few = (means["power_mw"].layouts() < FEW_LAYOUTS) | (2 * counts["compared"] < most_designs)
    columns["few_compared"] = np.broadcast_to(few.all(axis=1, keepdims=True), shape)
    for name in ("outage", "no_design"):
        columns[name] = means[name].mean()[0]
        columns[f"{name}_low"], columns[f"{name}_high"] = means[name].share_interval()
    with np.errstate(invalid="ignore"):
        columns["proved"] = counts["optimal"] / (counts["optimal"] + counts["feasible"])
    differences = () if versus is None else map(difference_name, (*_DERIVED, *paired))
    for name in ("num_links", *_DERIVED, "objective_over_best", *paired, *differences, *bounds):
        columns[name], columns[f"{name}_ci"] = means[name].mean()
    columns["power_median_dbm"] = powers.quantile(0.5)
    columns["power_p95_dbm"] = powers.quantile(0.95)
    columns["power_linear_mean_dbm"] = to_db(means["power_mw"].mean()[0])
    columns |= {f"{prefix}rate_p5": each.quantile(0.05) for prefix, each in rates.items()}
    columns |= {name: means[name].mean()[0] for name in ("gap", "solves", "time_s")}
    if counts["scored"].any():
        columns["breaks_cap"] = means["breaks_cap"].mean()[0]

    index = {key: np.repeat(values.to_pylist(), len(labels)) for key, values in store.swept.items()}
    index["method"] = np.tile(labels, store.num_points)
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})


def _measures(
    store: Store, comparison: Comparison, table: pa.Table, same_draws: bool
) -> dict[str, tuple[Any, Any]]:
    """All that has a mean: its values as `[draw, point, method]`, and which of them count."""
    solved, outage = comparison.has(table, WITH_DESIGN), comparison.has(table, OUTAGE)
    compared, paired = comparison.shared(solved), store.columns.paired
    strict = [*paired, *store.columns.bounds.values()]
    stored = {name: np.full(solved.shape, np.nan) for name in (*NUMBERS, *strict)}
    for name in stored.keys() & table.column_names:  # Files of an earlier format lack some.
        stored[name] = table[name].to_numpy().reshape(solved.shape)
    rows = {name: np.where(compared, values, np.nan) for name, values in stored.items()}

    found = {name: rows[name] for name in ("num_links", "power_mw", "gap", "solves", "time_s")}
    found |= derived(rows) | {"outage": 1.0 * outage, "no_design": 1.0 * ~solved}
    objective, best = rows["objective"], np.fmin.reduce(rows["objective"], axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):  # With free links, it can be 0.
        found["objective_over_best"] = np.where(objective == best, 1, objective / best)
    if BROKEN_CAPS in table.column_names:
        breaks_cap = pc.not_equal(table[BROKEN_CAPS], "").cast(pa.float64())
        found["breaks_cap"] = breaks_cap.to_numpy().reshape(solved.shape)
    measures = {name: (values, ~np.isnan(values)) for name, values in found.items()}

    # A mean over only the rows that hold a finite value would not be over the compared draws.
    for name in strict:
        measures[name] = np.where(np.isinf(rows[name]), np.nan, rows[name]), compared
    for name in () if same_draws else store.columns.zero_in_outage:
        measures[name] = np.where(outage, 0, stored[name]), comparison.shared(solved | outage)
    if (other := comparison.reference) is not None:
        for name in (*_DERIVED, *paired):
            values, counted = measures[name]
            both = counted & counted[..., [other]]
            measures[difference_name(name)] = values - values[..., [other]], both
    return measures
