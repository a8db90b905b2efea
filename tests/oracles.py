"""Independent answers: enumeration with cone programs, and duality in 60-digit arithmetic."""

import itertools
import math

import mpmath
import numpy as np
from support import links_cost, within_caps

from sparsebeam.conic import min_power_socp


def topologies(problem):
    users, bss = problem.num_users, problem.num_bs
    clusters = [row for row in itertools.product((False, True), repeat=bss) if any(row)]
    load = np.ones(users) if problem.link_load is None else problem.link_load
    for links in map(np.array, itertools.product(clusters, repeat=users)):
        if problem.allowed_links is not None and links[~problem.allowed_links].any():
            continue
        if not within_caps(problem, links):
            continue
        if problem.bs_max_load is None or (load @ links <= problem.bs_max_load + 1e-9).all():
            yield float(links_cost(problem, links)), links


def cone_program_optimum(problem):
    """The least objective over all topologies; infinite if there is no design.

    It skips a topology only where one that contains it was already too dear or infeasible.
    """
    unloaded, weight = problem.replace(bs_max_load=None), problem.power_weight
    best, solved = math.inf, []
    candidates = sorted(topologies(problem), key=lambda pair: pair[0])
    for load, links in candidates[-1:] + candidates[:-1]:
        floor_mw = max((mw for more, mw in solved if (links <= more).all()), default=0.0)
        if floor_mw == math.inf or load + weight * floor_mw >= best:
            continue
        result = min_power_socp(unloaded, links)
        if result.status != "unknown":
            solved.append((links, result.power_mw))
        if result.status == "optimal":
            best = min(best, load + weight * result.power_mw)
    return best


def precise_interference(problem, links, uplink_power, users=None):
    """I(q) straight from its definition, with user k left out of its own covariance."""
    with mpmath.workdps(60):
        noise = [mpmath.sqrt(mpmath.mpf(10) ** (mpmath.mpf(db) / 10)) for db in problem.noise_dbm]
        values = []
        for k in range(problem.num_users) if users is None else users:
            cluster = np.asarray(links[k], dtype=bool)
            g = [
                mpmath.matrix(channel[cluster].ravel().conj().tolist()) / sigma
                for channel, sigma in zip(problem.channels, noise, strict=True)
            ]
            covariance = mpmath.eye(len(g[k]))
            if problem.csi_error_var is not None:
                error = (uplink_power / 10 ** (problem.noise_dbm / 10)) @ problem.csi_error_var
                covariance += mpmath.diag(error[cluster].repeat(problem.channels.shape[2]).tolist())
            for m, power in enumerate(uplink_power):
                if m != k:
                    covariance += mpmath.mpf(power) * g[m] * g[m].H
            gain = (g[k].H * mpmath.lu_solve(covariance, g[k]))[0].real
            target = mpmath.mpf(10) ** (mpmath.mpf(problem.sinr_db[k]) / 10)
            values.append(float(target / gain) if gain else math.inf)
        return np.array(values)
