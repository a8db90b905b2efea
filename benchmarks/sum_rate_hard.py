"""The bounds on the sum rate, against the designs that the tests' own code finds by enumeration."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import ROOT, Rows

sys.path.insert(0, str(ROOT / "tests"))
from rate_oracle import challenge


def outcomes(seeds: range) -> Counter:
    found: Counter = Counter()
    for seed in seeds:
        try:
            found.update(challenge(seed))
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    return found


def measure(quick: bool) -> Rows:
    count = 200 if quick else 10_000
    found = outcomes(range(12))  # which compiles before the workers start
    with ProcessPoolExecutor() as pool:
        batches = [range(first, min(first + 100, count)) for first in range(12, count, 100)]
        found = sum(pool.map(outcomes, batches), found)
    yield (
        f"`max_sum_rate` on {count:,} hard networks, of every model and in both directions",
        "no crash, broken constraint, or design above a bound; "
        + ", ".join(f"{number:,} {name}" for name, number in sorted(found.items())),
    )
