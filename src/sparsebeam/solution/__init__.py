"""What a user gets back: a design, and what its question says of it."""

from sparsebeam.solution.solution import (
    Fairness,
    OverDraws,
    Precoding,
    Solution,
    Status,
    changed,
    links_of,
    mean_per_user,
    power_per_bs_mw,
    power_per_stream_mw,
    rates_of,
)

__all__ = [
    "Fairness",
    "OverDraws",
    "Precoding",
    "Solution",
    "Status",
    "changed",
    "links_of",
    "mean_per_user",
    "power_per_bs_mw",
    "power_per_stream_mw",
    "rates_of",
]
