import pytest

import sparsebeam as sb


@pytest.fixture
def study():
    """Small Poisson networks: some draws are empty, some infeasible, and most have a design."""
    return {
        "layouts": 24,
        "fadings": 3,
        "methods": ["link-removal", "full-cooperation"],
        "scenario": {"bs_density_per_km2": 2, "user_density_per_km2": 3},
        "problem": {"noise_dbm": -132.2},
        "sweep": {"sinr_db": [0, 10]},
    }


@pytest.fixture
def run(tmp_path):
    def run(study, name="out", **keywords):
        where = {} if "scheduler" in keywords else {"workers": 0}
        return sb.simulate(study, tmp_path / name, **{"progress": False} | where | keywords)

    return run
