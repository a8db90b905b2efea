import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, read_front

import sparsebeam as sb
from sparsebeam.solution import changed

each_suffix = pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])


@each_suffix
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_stored_fronts_open(version, suffix):
    front = sb.load_front(DATA / f"front_v{version}{suffix}")
    stored = read_front(DATA / f"front_v{version}.npz")
    assert [point.num_links for point in front] == stored["num_links"].tolist()
    assert [point.status == "optimal" for point in front] == stored["proved"].tolist()
    assert {point.over_draws for point in front} == {(None, "each", "average", None)[version - 1]}
    assert_allclose([point.beamformers for point in front], stored["beamformers"], rtol=1e-7)


@each_suffix
@pytest.mark.parametrize(
    ("shape", "count"), [((2, 3, 2), 3), ((1, 1, 1), 1), ((2, 1, 1, 1), 2), ((), 0)]
)
def test_a_front_comes_back_as_it_was(shape, count, suffix, tmp_path):
    front = [
        sb.Solution(
            *("feasible" if n else "optimal", "mine", np.full(shape, n + 0.1j)),
            *(np.full(shape[-3], 3.0), 7.5 + n, 7.0, "", {"nodes": n}),
            "average" if len(shape) == 4 else None,
        )
        for n in range(count)
    ]
    sb.save_front(front, str(tmp_path / f"front{suffix}"))
    for read, point in zip(sb.load_front(tmp_path / f"front{suffix}"), front, strict=True):
        for name in ("status", "method", "objective", "lower_bound", "stats", "over_draws"):
            assert getattr(read, name) == getattr(point, name)
        assert_array_equal(read.beamformers, point.beamformers, strict=True)
        assert_array_equal(read.sinr_db, point.sinr_db, strict=True)


@each_suffix
def test_a_front_of_version_3_keeps_rates_powers_and_rules(suffix, tmp_path):
    channels = np.load(DATA / "cases" / "random_3x2x3_0.npy")
    front = sb.load_front(DATA / f"front_v3{suffix}")
    for point in front:
        assert (point.direction, point.prelog, point.shows_rates) == ("uplink", 0.9, True)
        assert_allclose(point.rates, 2, rtol=1e-6)
        assert point.objective == pytest.approx(point.num_links + 0.1 * point.user_power_mw.sum())
        assert_allclose(point.precode([channels, channels / 2]), point.beamformers, atol=1e-8)
    table = read_front(DATA / "front_v3.csv")
    assert_allclose(table["power_mw"], [point.power_mw for point in front])
    assert_allclose(table["sum_rate"], 6, rtol=1e-6)

    sb.save_front([changed(front[0], _precoding=None), *front[1:]], tmp_path / f"front{suffix}")
    first, *rest = sb.load_front(tmp_path / f"front{suffix}")
    assert first._rule is None
    assert_array_equal(rest[-1].precode(channels), front[-1].precode(channels))
    assert_array_equal(rest[-1].user_power_mw, front[-1].user_power_mw)


def test_what_is_no_front_is_explained(tmp_path):
    newer = tmp_path / "newer.json"
    newer.write_text(json.dumps({"format": "sparsebeam-front", "format_version": 99}))
    cut = read_front(DATA / "front_v1.npz")
    np.savez(tmp_path / "cut.npz", **cut | {"sinr_db": cut["sinr_db"][:2]})
    for path, message in [
        (DATA / "front_v1.csv", "read from .mat, .npz or .json"),
        (DATA / "solutions" / "v1.npz", "not a sparsebeam front"),
        (newer, "upgrade"),
        (tmp_path / "cut.npz", "damaged"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.load_front(path)
    for front in (sb.Solution("unknown", ""), [sb.Solution("unknown", "")]):
        with pytest.raises(sb.InputError, match=r"takes the list|has no design"):
            sb.save_front(front, newer)
    assert "99" in newer.read_text()
