"""Reference cases, random networks, and a check of a design that shares no code with the source."""

import json
from pathlib import Path

import numpy as np
import pytest

import sparsebeam as sb

DATA = Path(__file__).parent / "data"
EXAMPLES = Path(__file__).parent.parent / "examples"


def cases(kind):
    rows = json.loads((DATA / "cases" / "expected.json").read_text())
    return [
        pytest.param(row, id=f"{index}-{row['file']}")
        for index, row in enumerate(rows)
        if row["kind"] == kind
    ]


def case_problem(row):
    return sb.Problem(np.load(DATA / "cases" / row["file"]), **row["problem"])


def random_channels(rng, bss, antennas, users, spread_db=30.0, zero_share=0.0):
    """Rayleigh fading on link gains that are uniform in dB over `spread_db`."""
    shape = (users, bss, antennas)
    fading = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    gain = 10 ** (rng.uniform(-spread_db / 2, spread_db / 2, (users, bss, 1)) / 20)
    return fading * gain * (rng.random((users, bss, 1)) >= zero_share)


def achieved_sinr(problem, beamformers):
    channels = problem.channels.conj() if problem.conjugate else problem.channels
    received = abs(np.einsum("kna,mna->km", channels, beamformers)) ** 2
    own = np.eye(len(received), dtype=bool)
    disturbance = np.where(own, 0, received).sum(axis=1) + 10 ** (problem.noise_dbm / 10)
    if problem.csi_error_var is not None:
        disturbance += problem.csi_error_var @ (abs(beamformers) ** 2).sum(axis=(0, 2))
    return received[own] / disturbance


def assert_valid_design(problem, solution):
    assert solution.status in ("optimal", "feasible"), solution.reason
    beams, links, slack = solution.beamformers, solution.links, 1 + 1e-6
    sinr = achieved_sinr(problem, beams)
    assert (sinr * slack >= 10 ** (problem.sinr_db / 10)).all()
    np.testing.assert_allclose(solution.sinr_db, 10 * np.log10(sinr), atol=1e-5)
    assert not beams[~links].any()
    bs_power_mw = (abs(beams) ** 2).sum(axis=(0, 2))
    load = np.ones(len(links)) if problem.link_load is None else problem.link_load
    objective = (load @ links).sum() + problem.power_weight * bs_power_mw.sum()
    assert solution.objective == pytest.approx(objective, rel=1e-9)
    assert solution.lower_bound <= solution.objective
    if problem.max_power_dbm is not None:
        assert bs_power_mw.sum() <= slack * 10 ** (problem.max_power_dbm / 10)
    if problem.bs_max_power_dbm is not None:
        assert (bs_power_mw <= slack * 10 ** (problem.bs_max_power_dbm / 10)).all()
    if problem.bs_max_load is not None:
        assert (load @ links <= slack * problem.bs_max_load).all()
    if problem.allowed_links is not None:
        assert not links[~problem.allowed_links].any()
