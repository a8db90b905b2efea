"""Pilots, channel estimates and rates, as in Demir, Björnson and Sanguinetti's textbook.

Inside, arrays keep its convention: the beam v passes v^H h of the channel h. The beamformer of
a `Problem` is conj(v), so channels and covariances go from one to the other as they are.
"""

from sparsebeam.cellfree.estimation import Estimation
from sparsebeam.problem.link_rules import dcc_links

__all__ = ["Estimation", "dcc_links"]
