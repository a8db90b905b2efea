"""What a design loses on fresh draws, against the number of draws that it was fitted to."""

import numpy as np

import sparsebeam as sb
from benchmarks.common import SEED, Rows
from sparsebeam.cellfree import Estimation
from sparsebeam.questions.hold_out import score_design
from sparsebeam.scenarios import Scenario

DRAWS = (10, 50, 200, 1000)
HEADER = ("The worst user's shortfall in dB: median (most)", *(f"{n} draws" for n in DRAWS))


def _shortfalls_db(precoding: str, sinr_db: float, layout: int, fresh_draws: int) -> list[float]:
    """Empty unless every count of draws has a design."""
    network = Scenario.textbook(num_bs=16, antennas=4, num_users=8).draw(SEED, layout)
    csi, shortfalls_db = Estimation(network.covariance), []
    fresh = csi.problem(precoding, draws=fresh_draws, seed=1)
    for draws in DRAWS:
        problem = csi.problem(precoding, draws=draws, sinr_db=sinr_db)
        if (design := sb.solve(problem, "strongest", size=4)).beamformers is None:
            return []
        shortfalls_db.append(sinr_db - score_design(design, fresh).sinr_db.min())
    return shortfalls_db


def measure(quick: bool) -> Rows:
    layouts, fresh_draws = (1, 1000) if quick else (8, 10_000)
    for precoding, sinr_db in (("central", 5), ("central", 10), ("l-mmse", 5)):
        runs = (_shortfalls_db(precoding, sinr_db, each, fresh_draws) for each in range(layouts))
        by_draws = np.reshape([run for run in runs if run], (-1, len(DRAWS))).T
        yield (
            f"`{precoding}` at {sinr_db} dB, 4 BSs a user, textbook 16x4x8, {by_draws.shape[1]} "
            f"layouts with a design, {fresh_draws:,} fresh draws",
            *(f"{np.median(row):.2f} ({row.max():.2f})" if row.size else "-" for row in by_draws),
        )
