"""Random networks: the paper's Poisson model, fixed counts, and a hexagonal grid."""

from sparsebeam.scenarios.scenario import PAPER_NOISE_DBM, Network, Scenario

__all__ = ["PAPER_NOISE_DBM", "Network", "Scenario"]
