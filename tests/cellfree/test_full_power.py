import itertools

import numpy as np

from sparsebeam import cellfree
from sparsebeam.cellfree.full_power import swapped_links
from sparsebeam.problem.link_rules import strongest_links
from sparsebeam.scenarios import Scenario


def test_no_swap_of_one_bs_raises_a_users_sinr():
    network = Scenario.textbook(num_bs=7, antennas=2, num_users=6, area_km2=0.05).draw(seed=2)
    moments = cellfree.Estimation(network.covariance, pilots=2).moments("mr")
    power_mw, noise_mw = np.linspace(10, 100, 6), 10**-9.4
    start = strongest_links(network.mean_gain, 2)
    links = swapped_links(moments, start, power_mw, noise_mw)
    assert (links.sum(axis=1) == 2).all() and (links != start).any()

    def sinr(k, cluster):
        mean, variance = moments.mean[:, k, cluster], moments.variance[:, k, cluster]
        heard = sum(p * np.outer(mu, mu.conj()) for p, mu in zip(power_mw, mean, strict=True))
        heard += np.diag(power_mw @ variance + noise_mw)
        share = power_mw[k] * np.vdot(mean[k], np.linalg.solve(heard, mean[k])).real
        return share / (1 - share)

    for k in range(6):
        found = sinr(k, np.flatnonzero(links[k]))
        assert found >= sinr(k, np.flatnonzero(start[k]))
        for pair in map(list, itertools.combinations(range(7), 2)):
            assert not links[k, pair].any() or sinr(k, pair) <= found * (1 + 1e-8)
