import inspect
import math
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_valid_design, case_network, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.methods.table import METHODS
from sparsebeam.problem import only_users, without_link_budgets
from sparsebeam.problem.checks import limit_value
from sparsebeam.problem.limits import LIMITS, examples
from sparsebeam.problem.problem import LimitKeywords
from sparsebeam.studies.running.checks import trial_channels

EXAMPLES = examples(name for name, limit in LIMITS.items() if limit.direction != "uplink")


def trial_problem(**limits):
    return sb.Problem(trial_channels(3, 3, 2), 10, 0, **limits)


def test_problem_has_the_described_limits_in_their_order():
    keywords = [name for name in inspect.signature(sb.Problem).parameters if name in LIMITS]
    attributes = [field.name for field in fields(sb.Problem) if field.name in LIMITS]
    assert keywords == attributes == list(LimitKeywords.__annotations__) == list(LIMITS)
    with pytest.raises(TypeError, match="max_lnks"):
        trial_problem(max_lnks=None)
    assert list(trial_problem(**EXAMPLES).limits) == [name for name in LIMITS if name in EXAMPLES]


@pytest.mark.parametrize("limit", LIMITS.values(), ids=LIMITS)
def test_a_limit_is_stored_as_described(limit):
    problem = trial_problem(**examples([limit.name]))
    assert problem.limits == (limit.name,) and f"{limit.name}:" in sb.Problem.__doc__
    expected = np.broadcast_to(limit.example, (3, 3, 2, 2)[: len(limit.axes)])
    np.testing.assert_array_equal(getattr(problem, limit.name), expected)
    assert bool(limit.heading) == (limit.axes == ("bs",))
    if "user" in limit.axes:
        expected = expected.take([1, 2], limit.axes.index("user"))
    np.testing.assert_array_equal(getattr(only_users(problem, [2, 1]), limit.name), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", LIMITS.values(), ids=LIMITS)
def test_a_method_honours_a_limit_or_refuses_it(limit, method):
    families = (*limit.families, "rule")
    problem = trial_problem(**examples([limit.name])).replace(pilot_assignment=[0, 1, 0])
    if METHODS[method] not in families or not limit.families:
        recommended = limit.families and method in ("auto", "exact", "search")
        assert not recommended, "the refusal recommends these"
        with pytest.raises(sb.InputError, match=f"cannot honour {limit.name}"):
            sb.solve(problem, method)
    elif (solution := sb.solve(problem, method)).status == "unknown":
        assert METHODS[method] != "combinatorial" and solution.reason
    else:
        assert_valid_design(problem, solution)


def test_without_link_budgets_lifts_nothing_else():
    problem = trial_problem(**EXAMPLES)
    assert set(problem.limits) - set(without_link_budgets(problem).limits) == {
        "bs_max_load",
        "max_active_bs",
        "max_links_per_user",
        "max_links",
    }


def test_a_limit_can_be_a_count():
    each = LIMITS["bs_max_load"]._replace(name="count", axes=("user",), kind=int)
    total = each._replace(axes=())
    assert limit_value([2, math.inf], each, 2, 3).tolist() == [2, math.inf]
    assert repr(limit_value(4.0, total, 2, 3)) == "4"
    assert limit_value(math.inf, total, 2, 3) is None
    for limit in (each, total):
        with pytest.raises(sb.InputError, match="give whole numbers"):
            limit_value(1.5, limit, 2, 3)


@given(st.integers(0, 10**6), st.floats(-6, 0), st.booleans())
def test_binding_per_bs_power_agrees_with_the_cone_program(seed, below_db, one_unlimited):
    rng = np.random.default_rng(seed)
    problem = sb.Problem(random_channels(rng, 4, 2, 5, zero_share=0.1), rng.uniform(0, 15), 0)
    free = sb.min_power(problem)
    assume(free.status == "optimal")
    limits_dbm = np.full(4, 10 * np.log10(free.bs_power_mw.max()) + below_db)
    limits_dbm[0] = math.inf if one_unlimited else limits_dbm[0]
    problem = problem.replace(bs_max_power_dbm=limits_dbm)
    solution, oracle = sb.min_power(problem), min_power_socp(problem)
    assume(oracle.status != "unknown")
    assert solution.status == oracle.status
    assert solution.power_mw == pytest.approx(oracle.power_mw, rel=1e-4)
    assert solution.status == "optimal" or "bs_max_power_dbm" in solution.reason


def test_effective_sinr_agrees_with_a_simulation_of_the_signal_model():
    rng = np.random.default_rng(3)
    channels = random_channels(rng, 3, 2, 3, spread_db=10)
    problem = sb.Problem(channels, 8, -10, csi_error_var=rng.uniform(0.005, 0.03, (3, 3)))
    solution = sb.solve(problem)

    def normal(*shape):
        return (
            rng.normal(size=(100_000, *shape)) + 1j * rng.normal(size=(100_000, *shape))
        ) / 2**0.5

    symbols = normal(3)
    true_channels = channels + normal(3, 3, 2) * np.sqrt(problem.csi_error_var)[:, :, None]
    sent = np.einsum("mna,tm->tna", solution.beamformers, symbols)
    received = np.einsum("tkna,tna->tk", true_channels, sent) + normal(3) * 0.1**0.5
    known = (channels * solution.beamformers).sum(axis=(1, 2)) * symbols
    simulated = (abs(known) ** 2).mean(axis=0) / (abs(received - known) ** 2).mean(axis=0)
    np.testing.assert_allclose(10 * np.log10(simulated), 8, atol=0.08)
    assert solution.power_mw > 1.1 * sb.min_power(problem.replace(csi_error_var=None)).power_mw


def test_a_macro_with_picos():
    rng = np.random.default_rng(1)
    blocks = [random_channels(rng, 1, antennas, 5)[:, 0] for antennas in (4, 2, 2)]
    problem = sb.Problem(np.hstack(blocks), 8, 0, antennas=(4, 2, 2), csi_error_var=1e-4)
    assert np.array_equal(problem.channels, sb.Problem(blocks, 8, 0).channels)
    solution = sb.solve(problem)
    assert_valid_design(problem, solution)
    assert not solution.beamformers[:, 1:, 2:].any()
    as_one_bs = sb.Problem(np.hstack(blocks)[:, None], 8, 0, csi_error_var=1e-4)
    assert sb.min_power(problem).power_mw == pytest.approx(sb.min_power(as_one_bs).power_mw)


def test_link_load_in_bits_per_second_scales_the_objective():
    counted = case_network("random_4x2x6_0", 15, bs_max_load=3)
    in_bits = counted.replace(link_load=2e7, bs_max_load=6e7, power_weight=2e6)
    assert sb.solve(in_bits).status == "optimal"
    assert sb.solve(in_bits).objective == pytest.approx(2e7 * sb.solve(counted).objective)


def test_min_power_chooses_links_where_the_backhaul_cannot_carry_all():
    problem = case_network("random_3x2x3_0", bs_max_load=2)
    chosen = sb.min_power(problem)
    assert_valid_design(problem, chosen)
    assert chosen.status == "optimal"
    heavy = sb.solve(problem.replace(power_weight=1e9), "full-search")
    assert chosen.power_mw == pytest.approx(heavy.power_mw)
    assert "BSs 0, 1, 2 above bs_max_load" in sb.min_power(problem, np.ones((3, 3))).reason


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"max_power_dbm": -20}, "above max_power_dbm = -20"),
        ({"bs_max_power_dbm": -20}, "bs_max_power_dbm"),
        ({"bs_max_load": [1, 1, 0]}, "a load of 3, and bs_max_load allows 2"),
        ({"bs_max_load": 1, "link_load": [1, 2, 1]}, "user 1 has a link_load above bs_max_load"),
        ({"allowed_links": [[1, 0, 0]] * 3}, "users 0, 1, 2"),
        ({"allowed_links": [[0, 0, 0], [1, 1, 1], [1, 1, 1]]}, "user 0 has no channel on any link"),
        ({"csi_error_var": 1e-9}, "csi_error_var"),
    ],
)
def test_the_reason_names_the_limit(limits, words):
    solution = sb.solve(case_network("random_3x2x3_0", **limits))
    assert solution.status == "infeasible"
    assert words in solution.reason
