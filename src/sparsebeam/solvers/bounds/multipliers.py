"""The first prices lambda_km of Theorems 2 and 5."""

import math

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.solvers.dual.state import ROUGH, Dual
from sparsebeam.solvers.fixed_links.kernels import run_least_power


def design_multipliers(dual: Dual, links: Indices, root_q: Reals) -> Reals:
    """pi_k F_km q_m^2 / root_q_m: the power that user k saves on these links, by y_m root_q_m."""
    dual.fixed_interference[:], dual.links[:] = 0.0, links
    run_least_power(dual.memory, math.inf, ROUGH, False)
    multipliers = dual.inverse.sum(axis=0)[:, None] * dual.coupling * dual.q**2 / root_q
    return np.asarray(np.nan_to_num(multipliers).clip(0.0))
