from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sparsebeam import InputError
from sparsebeam.scenarios import Scenario, correlation, randomness


def wrapped_m(first_m, second_m, side_m=1000):
    return ((first_m[:, None] - second_m + side_m / 2) % side_m - side_m / 2) @ [1, 1j]


def integrated(azimuth, elevation, lags, spacing, spreads):
    """The defining integral, by the trapezoid rule on a fine grid."""
    grid = np.linspace(-8, 8, 701)
    weight = stats.norm.pdf(grid) * (grid[1] - grid[0])
    phase = np.outer(np.sin(azimuth + spreads[0] * grid), np.cos(elevation + spreads[1] * grid))
    return [weight @ np.exp(2j * np.pi * spacing * lag * phase) @ weight for lag in lags]


@pytest.mark.parametrize(
    ("antennas", "spacing", "spreads_deg"),
    [
        (2, 0.5, (15, 15)),
        (128, 0.5, (15, 15)),
        (64, 0.5, (2, 7)),
        (16, 1.5, (30, 0)),
        (9, 0.5, (0, 0)),
    ],
)
def test_spatial_correlation_is_its_integral(antennas, spacing, spreads_deg):
    scenario = Scenario.textbook(
        num_bs=2,
        num_users=3,
        antennas=antennas,
        antenna_spacing_wavelengths=spacing,
        azimuth_spread_deg=spreads_deg[0],
        elevation_spread_deg=spreads_deg[1],
    )
    network = scenario.draw(4)
    offset_m = wrapped_m(network.user_positions_m, network.bs_positions_m)[2, 1]
    angles = np.angle(offset_m), np.arcsin(10 / np.hypot(abs(offset_m), 10))
    lags = [0, 1, antennas // 2, antennas - 1]
    found = network.covariance[2, 1] / network.mean_gain[2, 1]
    expected = integrated(*angles, lags, spacing, np.radians(spreads_deg))
    assert_allclose(found[0, lags], expected, atol=1e-12, rtol=0)
    assert_array_equal(found, found.conj().T)
    assert_array_equal(found[1:, 1:], found[:-1, :-1])


@pytest.mark.parametrize("law", [Scenario.textbook, Scenario.cell_free])
@pytest.mark.parametrize("antennas", [3, (3, 1)])
def test_fading_has_the_covariance(law, antennas):
    scenario = law(num_bs=2, num_users=2, antennas=antennas)
    network, draws = scenario.draw(1, fading=5), 20_000
    channels = scenario._draw_fadings(1, 0, range(draws))[0]
    assert_array_equal(channels[5], network.channels)
    found = np.einsum("dkna,dknb->knab", channels, channels.conj()) / draws
    error = abs(found - network.covariance) / network.mean_gain[..., None, None]
    assert error.max() < 4 / np.sqrt(draws)


def test_gains_have_the_path_loss_and_the_correlated_shadowing():
    network = Scenario.textbook(num_bs=4000, num_users=12, antennas=1, area_km2=0.01).draw(3)
    users_m = network.user_positions_m
    distance_m = np.hypot(abs(wrapped_m(users_m, network.bs_positions_m, 100)), 10)
    shadowing_db = 10 * np.log10(network.mean_gain) + 30.5 + 36.7 * np.log10(distance_m)
    expected = 16 * 2 ** (-abs(wrapped_m(users_m, users_m, 100)) / 9)
    assert np.triu(expected, 1).max() > 5
    assert_allclose(shadowing_db @ shadowing_db.T / 4000, expected, atol=1.3)
    assert abs(shadowing_db.mean()) < 0.1


def test_more_users_leave_the_first_as_they_were():
    few, many = (Scenario.textbook(num_bs=5, num_users=count).draw(2) for count in (6, 30))
    assert_allclose(many.channels[:6], few.channels, rtol=1e-9)


def test_shadowing_keeps_its_variance_where_no_field_has_that_correlation():
    points_m = np.random.default_rng(0).uniform(0, 10, (60, 2))
    apart_m = abs(wrapped_m(points_m, points_m, 10))
    assert np.linalg.eigvalsh(2 ** (-apart_m / 9))[0] < 0
    root = correlation.correlate_users(apart_m, 9, np.eye(60))
    assert_allclose(np.diag(root @ root.T), 1)
    assert_allclose(root @ root.T, 2 ** (-apart_m / 9), atol=0.05)


def test_counts_are_the_books_unless_a_density_is_given():
    assert Scenario.textbook().draw().covariance.shape == (40, 100, 4, 4)
    empty = Scenario.textbook(user_density_per_km2=0, num_bs=3).draw()
    assert empty.covariance.shape == (0, 3, 4, 4)


def test_the_other_scenarios_draw_what_they_drew_and_keep_their_identity():
    scenario = Scenario.cell_free(num_bs=7, num_users=3, placement="hexagonal", wrap_around=True)
    released = -3.3882108655285293e-07 - 4.2304566097923033e-07j
    assert_allclose(scenario.draw(5, 2, 1).channels[2, 6, 1], released, rtol=1e-12)
    assert len(Scenario()._identity) == 12 and len(scenario._identity) == 13
    assert replace(scenario, height_m=3)._identity == scenario._identity | {"height_m": 3}


def test_quick_normals_are_independent_gaussians_and_a_function_of_their_index():
    field = randomness.quick_complex_normal("test", range(9), range(3), range(4000))
    part = randomness.quick_complex_normal("test", range(2, 9), range(1, 3), range(70, 75))
    assert_array_equal(part, field[2:, 1:, 70:75])
    rows = np.sqrt(2) * np.vstack([field.real, field.imag]).reshape(-1, 4000)
    assert stats.kstest(rows.ravel(), "norm").pvalue > 1e-3
    assert_allclose(rows @ rows.T / 4000, np.eye(54), atol=5.5 / np.sqrt(4000))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"height_m": -1}, "height_m is negative"),
        ({"local_scattering": "yes"}, "give true or false"),
        ({"local_scattering": False, "azimuth_spread_deg": 5}, "set local_scattering to true"),
    ],
)
def test_bad_settings_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.textbook(**keywords)
