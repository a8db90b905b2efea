import math
import pickle
from threading import Event

import numpy as np
import pytest
from oracles import cone_program_optimum, topologies
from support import achieved_sinr, assert_valid_design, random_switching_problem

import sparsebeam as sb
from sparsebeam.scenarios import Scenario


def rayleigh(seed, users=3, bss=3, antennas=2, **keywords):
    parts = np.random.default_rng(seed).normal(size=(2, users, bss, antennas))
    return sb.Problem(parts[0] + 1j * parts[1], [0, 3, -2][:users], 0, **keywords)


def raised(problem, shift_db):
    return problem.replace(sinr_db=problem.sinr_db + shift_db)


@pytest.mark.parametrize("bss_on", [1, 2, 4])
def test_one_user_gets_the_gain_of_its_strongest_bss(bss_on):
    problem = rayleigh(0, users=1, bss=4, max_power_dbm=7, max_active_bs=bss_on)
    gains = np.sort((abs(problem.channels[0]) ** 2).sum(axis=1))
    best = sb.max_min_sinr(problem)
    edge_db = 7 + 10 * math.log10(gains[-bss_on:].sum())
    assert best.status == "optimal" and best.active_bs.sum() == bss_on
    assert edge_db - 2e-4 < best.margin_db < edge_db + 1e-5
    assert edge_db - 1e-5 < best.margin_upper_bound_db < edge_db + 1e-3


@pytest.mark.parametrize(
    "limits",
    [
        {"max_power_dbm": 10, "max_links": 4},
        {"max_power_dbm": -20, "max_links_per_user": 1},
        {"bs_max_power_dbm": 5, "bs_max_load": [1, 2, 1]},
        {"bs_max_power_dbm": [3, 6, math.inf], "max_power_dbm": 9, "max_active_bs": 2},
    ],
)
def test_no_topology_does_better_and_the_design_meets_the_raised_targets(limits):
    problem = rayleigh(1, **limits)
    best = sb.max_min_sinr(problem)
    assert best.status == "optimal"
    assert 0 <= best.margin_upper_bound_db - best.margin_db <= 1e-3
    achieved_db = 10 * np.log10(achieved_sinr(problem, best.beamformers))
    assert (achieved_db > problem.sinr_db + best.margin_db - 1e-5).all()
    allowed = [links for _, links in topologies(problem)]
    assert any((links == best.links).all() for links in allowed)
    above = raised(problem, best.margin_db + 0.002)
    assert {sb.min_power(above, links).status for links in allowed} == {"infeasible"}


def test_over_draws_it_agrees_with_the_margin():
    channels = np.stack([rayleigh(seed).channels for seed in range(3)])
    problem = sb.Problem(channels, 0, 0, max_power_dbm=10, max_links_per_user=2)
    best = sb.max_min_sinr(problem)
    assert best.beamformers.shape == channels.shape and best.links.sum(axis=1).max() == 2
    assert best.margin_db == pytest.approx(sb.max_sinr_margin(problem), abs=2e-4)


@pytest.mark.parametrize("seed", range(20))
def test_brackets_the_edge_that_enumeration_finds(seed):
    problem = random_switching_problem(seed, 100)
    problem = problem.replace(max_power_dbm=problem.max_power_dbm or 20)
    best = sb.max_min_sinr(problem)
    if best.status == "infeasible":
        assert sb.solve(raised(problem, -40), "full-search").status == "infeasible"
        return
    assert best.status == "optimal"
    assert_valid_design(raised(problem, best.margin_db), best)
    above = raised(problem, best.margin_upper_bound_db + 1e-5)
    assert sb.solve(above, "full-search").status == "infeasible"
    if seed < 4:
        assert cone_program_optimum(raised(problem, best.margin_db - 0.01)) < math.inf
        assert cone_program_optimum(raised(problem, best.margin_db + 0.01)) == math.inf


@pytest.mark.parametrize("limits", [{}, {"bs_max_power_dbm": [0, math.inf, math.inf]}])
def test_without_a_limit_on_power_it_says_what_is_needed(limits):
    with pytest.raises(sb.InputError, match="set max_power_dbm, or bs_max_power_dbm for every"):
        sb.max_min_sinr(rayleigh(0, **limits))


def test_too_few_links_for_the_users_is_infeasible():
    failure = sb.max_min_sinr(rayleigh(0, max_power_dbm=0, max_links=2))
    assert (failure.status, failure.margin_db) == ("infeasible", None) and failure.reason


def test_a_stop_claims_nothing():
    (stop := Event()).set()
    problem = rayleigh(0, max_power_dbm=20, max_links=4)
    stopped, best = sb.max_min_sinr(problem, stop=stop), sb.max_min_sinr(problem)
    assert stopped.status == "feasible"
    assert stopped.margin_db <= best.margin_db <= stopped.margin_upper_bound_db


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
@pytest.mark.parametrize("upper_db", [2.5, math.inf])
def test_the_margin_is_stored_and_shown(tmp_path, suffix, upper_db):
    beams, margins = np.ones((1, 1, 1), complex), {"margin_upper_bound_db": upper_db}
    design = sb.Solution("feasible", "max-min", beams, np.ones(1), 1.0, margin_db=-1.5, **margins)
    sb.save_solution(design, tmp_path / f"w{suffix}")
    for again in sb.load_solution(tmp_path / f"w{suffix}"), pickle.loads(pickle.dumps(design)):
        assert (again.margin_db, again.margin_upper_bound_db) == (-1.5, upper_db)
        assert again.beamformers.shape == (1, 1, 1) and "-1.500 dB on all targets" in str(again)


def test_a_network_too_large_for_the_table_of_clusters():
    scenario = Scenario.cell_free(num_bs=16, antennas=4, num_users=6)
    problem = sb.Problem(scenario.draw(1, 0, 0).channels, 0, -94, max_power_dbm=20, max_links=12)
    best = sb.max_min_sinr(problem)
    assert best.status == "optimal" and best.num_links <= 12
    above = problem.replace(sinr_db=best.margin_upper_bound_db)
    assert sb.min_power(above.replace(max_power_dbm=None)).power_dbm > 20
