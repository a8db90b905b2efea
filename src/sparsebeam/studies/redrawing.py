"""The network and the problem behind a row, drawn again from what the folder says of its study."""

from contextlib import suppress
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.scenarios import Network, Scenario
from sparsebeam.studies.definition.keys import is_estimated
from sparsebeam.studies.definition.sources import GainSource, RandomSource
from sparsebeam.studies.running.layouts import layouts_of
from sparsebeam.studies.storage.store import Store


def network_of(store: Store, row: Any) -> Network:
    point, layout, fading = _place(store, row)
    if isinstance(source := _source(store, point, layout, fading), GainSource):
        raise InputError('your own gains have no positions: they are in arrays()["mean_gain"]')
    return source.scenario.draw(source.seed, layout, fading)


def problem_of(store: Store, row: Any) -> Problem:
    point, layout, fading = _place(store, row)
    source = _source(store, point, layout, fading)
    keywords = {key: _as_given(value) for key, value in point["problem"].items()}
    if is_estimated(keywords) and "precoding" not in keywords:
        raise InputError("the study has only textbook schemes, and no problem: use network(row)")
    draw = layout * store.draws_per_layout + fading
    (drawn,) = layouts_of(source, keywords, range(draw, draw + 1), 0)
    if isinstance(drawn, InputError):
        raise drawn
    return drawn.problem(keywords)


def _place(store: Store, row: Any) -> tuple[dict[str, Any], int, int]:
    """The sweep point's description, the layout, and the fading draw: 0 for a whole layout."""
    counts = {"point": store.num_points, "layout": store.study["layouts"]}
    if not store.by_layout:
        counts["fading"] = store.study["fadings"]
    place = {"fading": 0}
    for name, count in counts.items():
        value = _cell(row, name)
        if not isinstance(value, int | float | np.integer) or not 0 <= value < count or value % 1:
            raise InputError(
                f"the row has no {name} of this study: give one line of rows(), as rows().iloc[0]"
            )
        place[name] = int(value)
    for key, values in store.swept.items():  # Points are numbered anew when a sweep grows.
        if (value := _cell(row, key)) is not None and value != values[place["point"]].as_py():
            raise InputError(f"the row's {key} is not that of its point: take it from rows() again")
    return store.study["points"][place["point"]], place["layout"], place["fading"]


def _cell(row: Any, name: str) -> Any:
    return row.get(name) if hasattr(row, "get") else getattr(row, name, None)


def _source(
    store: Store, point: dict[str, Any], layout: int, fading: int
) -> RandomSource | GainSource:
    network, fadings = store.study["networks"][point["network"]], store.study["fadings"]
    if "channels_sha256" in network:
        raise InputError(
            "the folder holds no copy of the study's own channels: "
            f"take draw {layout * (fadings + store.hold_out) + fading} of them, counted from 0"
        )
    if "gains" in network:
        gains = store.gains(network)
        faults = {layout: "its rows say what is wrong"} if np.isnan(gains[layout]).any() else {}
        return GainSource(gains, faults, network, store.study["seed"], fadings)
    return RandomSource(Scenario(**network), store.study["seed"], fadings)


def _as_given(value: Any) -> Any:
    """Strict JSON holds infinite and complex numbers as text."""
    if isinstance(value, list):
        return [_as_given(each) for each in value]
    for kind in (float, complex) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value
