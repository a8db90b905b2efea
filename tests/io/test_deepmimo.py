from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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
        assert_array_equal(reading.positions[0], SITES[:, 0, :2])
        assert_array_equal(reading.positions[1], USERS[:, :2])
        assert not reading.doubts


@pytest.mark.parametrize("by_grid", [True, False])
def test_a_row_of_tx_pos_for_each_entry(by_grid):
    content = {name: np.array(own) for name, own in entries(3, by_grid, SITES[:, 0]).items()}
    assert content["tx_pos"].shape == (4, 3)
    assert_array_equal(sb.load_channels(content, **PICKS), EXPECTED)
    del content["rx_pos"]
    with pytest.warns(UserWarning, match="2 BSs with 2 user grids"):
        assert_array_equal(sb.load_channels(content, axes="deepmimo", **PICKS), EXPECTED)


def test_other_tools_positions_do_not_make_a_file_deepmimos():
    content = {"H": FULL.transpose(1, 2, 0, 3, 5, 4), "tx_pos": SITES[:, 0] * 0, "rx_pos": USERS}
    reading = read_channels(content, **PICKS)
    assert_array_equal(reading.channels, EXPECTED)
    assert reading.positions[0].shape == (2, 2)


def test_sectors_of_one_site_stay_apart():
    assert_array_equal(sb.load_channels(entries(2, sites=SITES * 0), **PICKS), EXPECTED)


def test_the_dataset_itself():
    content = entries(2)
    dataset = type("MacroDataset", (), {"__module__": "deepmimo.datasets.dataset"})()
    dataset.datasets = [{name: content[name][at] for name in content} for at in range(4)]
    assert_array_equal(sb.load_channels(dataset, **PICKS), EXPECTED)


class DeepMIMOArray(np.ndarray):
    """As in DeepMIMO 4.0, an array and all its slices know their dataset."""

    __module__ = "deepmimo.datasets.array_wrapper"

    def __array_finalize__(self, parent):
        self.dataset, self.name = getattr(parent, "dataset", None), getattr(parent, "name", None)


class Dataset:
    __module__ = "deepmimo.datasets.dataset"

    def __init__(self, data):
        self._data = data

    def __getitem__(self, name):
        value = self._data[name]
        if name == "channel":
            value = value.view(DeepMIMOArray)
            value.dataset, value.name = self, name
        return value

    __getattr__ = __getitem__

    def get(self, name):
        return self._data.get(name)

    def compute_channels(self, freq_domain):
        """For 8 antennas that the paths reach in phase; subcarrier 0 of 512, or each path."""
        paths = 10 ** (self.power / 20) * np.exp(1j * np.radians(self.phase))
        last = paths.sum(1, keepdims=True) / np.sqrt(512) if freq_domain else paths
        self._data["channel"] = last[:, None, None].repeat(8, axis=2)
        self._data["ch_params"] = {"freq_domain": freq_domain}


class MacroDataset:
    __module__ = "deepmimo.datasets.dataset"

    def __init__(self, datasets):
        self.datasets = datasets

    def __getitem__(self, entry):
        return self.datasets[entry]

    def __getattr__(self, name):
        return [entry[name] for entry in self.datasets]


POWER_DB, PHASE_DEG = np.random.default_rng(0).uniform(-120, -80, (2, 2, 6, 3))
AT_CARRIER = (10 ** (POWER_DB / 20) * np.exp(1j * np.radians(PHASE_DEG))).sum(-1).T[..., None]


@pytest.fixture(params=["stand-in", "real"])
def computed(request):
    """A dataset of two BSs and two grids, from the paths above."""
    classes = Dataset, MacroDataset
    if request.param == "real":
        module = pytest.importorskip("deepmimo.datasets.dataset")
        classes = module.Dataset, module.MacroDataset

    def entry(bs, grid, freq_domain):
        zeros = np.zeros_like(POWER_DB[bs, grid])
        data = {"power": POWER_DB[bs, grid], "phase": PHASE_DEG[bs, grid], "delay": zeros + 1e-7}
        data |= dict.fromkeys(["aoa_az", "aod_az"], zeros)
        data |= dict.fromkeys(["aoa_el", "aod_el"], zeros + 90)
        data |= {"tx_pos": SITES[bs], "rx_pos": USERS[grid], "scene": SimpleNamespace(objects=[])}
        (dataset := classes[0](data)).compute_channels(freq_domain=freq_domain)
        return dataset

    pairs = [(bs, grid) for bs in (0, 1) for grid in (slice(4), slice(4, 6))]
    return lambda freq_domain: classes[1]([entry(*pair, freq_domain) for pair in pairs])


def test_a_datasets_arrays_and_their_slices(computed, refused):
    dataset, expected = computed(1), (AT_CARRIER / np.sqrt(512)).repeat(8, axis=2)
    channel, one = dataset[0].channel, expected[:4, :1]
    for source, keywords, right in [
        (dataset, {}, expected),
        (dataset.channel, {}, expected),
        ([dataset[0], dataset[2]], {}, expected[:4]),
        ([own[:1] for own in dataset.channel], {}, expected[::4]),
        (dataset[0], {}, one),
        (channel, {}, one),
        (channel, {"axes": "deepmimo"}, one),
        (channel[1:3, :, :2], {}, one[1:3, :, :2]),
        (channel[[3, 0]], {}, one[[3, 0]]),
        (channel[..., 0], {}, one),
        (channel[:, 0, :, 0], {"antennas": 8}, one),
        (channel[:, 0], {"axes": "user,antenna,subcarrier", "antennas": 8}, one),
    ]:
        assert_allclose(read_channels(source, **keywords).channels, right, rtol=1e-4)
    refused(channel[:, 0], "has lost an axis")
    refused(channel[0, 0, :, 0], "an axis over users")


def test_paths_do_not_pass_for_subcarriers(computed, refused):
    dataset, expected = computed(0), AT_CARRIER.repeat(8, axis=2)
    for source, right in [(dataset, expected), (dataset[0].channel[:2], expected[:2, :1])]:
        with pytest.warns(UserWarning, match="paths of this impulse response are summed"):
            assert_allclose(sb.load_channels(source), right, rtol=1e-4)
        refused(source, "no subcarrier axis", subcarrier="all")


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
