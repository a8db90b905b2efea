import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sparsebeam as sb
from sparsebeam.io.reading import read_channels

# BS, user, rx antenna, antenna, subcarrier, time step.
FULL = np.arange(2 * 6 * 4 * 2 * 3).reshape(2, 6, 1, 4, 2, 3) * (1 + 1j)
EXPECTED = FULL[:, :, 0, :, 1, 2].swapaxes(0, 1)
PICKS = {"subcarrier": 1, "time_step": 2}
SITES, USERS = np.arange(6.0).reshape(2, 1, 3), np.arange(18.0).reshape(6, 3)


def entries(split, by_grid=True, sites=SITES):
    grids = (slice(split), slice(split, None))
    pairs = [(bs, grid) for grid in grids for bs in (0, 1)]
    pairs = pairs if by_grid else sorted(pairs, key=lambda pair: pair[0])
    return {
        "channel": [FULL[bs, grid] for bs, grid in pairs],
        "tx_pos": [sites[bs] for bs, _ in pairs],
        "rx_pos": [USERS[grid] for _, grid in pairs],
    }


@pytest.mark.parametrize("by_grid", [True, False])
def test_user_grids_are_joined(by_grid, tmp_path):
    np.savez(tmp_path / "a.npz", **entries(3, by_grid))
    for source in (entries(2, by_grid), tmp_path / "a.npz"):
        reading = read_channels(source, **PICKS)
        assert_array_equal(reading.channels, EXPECTED)
        assert_array_equal(reading.bs_xy_m, SITES[:, 0, :2])
        assert_array_equal(reading.user_xy_m, USERS[:, :2])
        assert not reading.doubts


def test_sectors_of_one_site_stay_apart():
    assert_array_equal(sb.load_channels(entries(2, sites=SITES * 0), **PICKS), EXPECTED)


def test_the_dataset_itself():
    content = entries(2)
    dataset = type("MacroDataset", (), {"__module__": "deepmimo.datasets.dataset"})()
    dataset.datasets = [{name: content[name][at] for name in content} for at in range(4)]
    assert_array_equal(sb.load_channels(dataset, **PICKS), EXPECTED)


def test_without_positions_it_warns(refused):
    content = entries(3)
    refused({name: own[:3] for name, own in content.items()}, "every BS with every user grid")
    with pytest.warns(UserWarning, match="each of the 4 entries is taken as a BS"):
        sb.load_channels(content["channel"], **PICKS)
    del content["rx_pos"]
    with pytest.warns(UserWarning, match="2 BSs with 2 user grids"):
        assert_array_equal(sb.load_channels(content, **PICKS), EXPECTED)


def test_a_time_axis_is_not_taken_for_sionnas(refused):
    refused(FULL, "two ways.*--axes deepmimo")
    with pytest.warns(UserWarning, match="assumed to be sionna-rt.*--axes deepmimo"):
        sb.load_channels(FULL, rx_antenna=0, subcarrier=0, time_step=0)
    assert_array_equal(read_channels(FULL, axes="deepmimo", **PICKS).channels, EXPECTED)
