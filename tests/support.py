"""Reference cases, random networks, and a check of a design that shares no code with the source."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sparsebeam as sb

DATA = Path(__file__).parent / "data"
EXAMPLES = Path(__file__).parent.parent / "examples"


def cases(kind):
    rows = json.loads((DATA / "cases" / "expected.json").read_text())
    return [
        pytest.param(row, id=f"{index}-{row['file']}")
        for index, row in enumerate(rows)
        if row["kind"] == kind
    ]


def case_problem(row):
    if row["file"].endswith(".npz"):
        with np.load(DATA / "cases" / row["file"]) as file:
            return sb.Problem(sb.Moments(file["mean"], file["variance"]), **row["problem"])
    return sb.Problem(np.load(DATA / "cases" / row["file"]), **row["problem"])


def random_channels(rng, bss, antennas, users, spread_db=30.0, zero_share=0.0):
    """Rayleigh fading on link gains that are uniform in dB over `spread_db`."""
    shape = (users, bss, antennas)
    fading = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    gain = 10 ** (rng.uniform(-spread_db / 2, spread_db / 2, (users, bss, 1)) / 20)
    return fading * gain * (rng.random((users, bss, 1)) >= zero_share)


def heard_powers(problem, beamformers):
    """The signal `[draw, user]`, all else `[draw, user, beam]`, and the beams' squared norms.

    The first axis has length 1 for moments and for "average".
    """
    beams = beamformers.reshape(-1, *beamformers.shape[-3:])
    link_power = (abs(beams) ** 2).sum(axis=3)
    if problem.moments is None:
        channels = problem.channels.conj() if problem.conjugate else problem.channels
        received = np.einsum("dkna,dmna->dkm", channels.reshape(beams.shape), beams)
        rest = np.zeros(received.shape)
    else:
        received = np.einsum("kmn,dmn->dkm", problem.moments.mean, beams[..., 0])
        rest = np.einsum("kmn,dmn->dkm", problem.moments.variance, link_power)
    if problem.csi_error_var is not None:
        rest += np.einsum("kn,dmn->dkm", problem.csi_error_var, link_power)
    if problem.csi_error_cov is not None:
        w = beams.conj() if problem.conjugate else beams
        rest += np.einsum("dmna,knab,dmnb->dkm", w, problem.csi_error_cov, w.conj()).real
    own = np.eye(problem.num_users, dtype=bool)
    signal, norms = received[:, own], link_power.sum(axis=2)
    rest += np.where(own, 0, abs(received) ** 2)
    if problem.over_draws == "average":
        rest[:, own] += signal.var(axis=0)
        signal, rest, norms = (each.mean(axis=0)[None] for each in (signal, rest, norms))
    return abs(signal) ** 2, rest, norms


def achieved_sinr(problem, beamformers, user_power_mw=None):
    """On each user's worst draw, or by the use-and-then-forget bound."""
    signal, rest, norms = heard_powers(problem, beamformers)
    noise_mw = 10 ** (problem.noise_dbm / 10)
    if problem.direction == "downlink":
        return (signal / (rest.sum(axis=2) + noise_mw)).min(axis=0)
    q = np.reshape(user_power_mw, signal.shape)
    return (q * signal / ((q[:, :, None] * rest).sum(axis=1) + noise_mw * norms)).min(axis=0)


def links_cost(problem, links):
    load = np.ones(len(links)) if problem.link_load is None else problem.link_load
    cost = (1 if problem.link_weight is None else problem.link_weight) * (load @ links).sum()
    return cost + (0 if problem.bs_cost is None else problem.bs_cost[links.any(axis=0)].sum())


def within_caps(problem, links):
    sizes = np.inf if problem.max_links_per_user is None else problem.max_links_per_user
    return (
        links.any(axis=0).sum() <= (problem.max_active_bs or np.inf)
        and links.sum() <= (problem.max_links or np.inf)
        and (links.sum(axis=1) <= sizes).all()
    )


def assert_valid_design(problem, solution):
    assert solution.status in ("optimal", "feasible"), solution.reason
    beams, links, slack = solution.beamformers, solution.links, 1 + 1e-6
    assert beams.shape == problem.channels.shape
    sinr = achieved_sinr(problem, beams, solution.user_power_mw)
    assert (sinr * slack >= 10 ** (problem.sinr_db / 10)).all()
    np.testing.assert_allclose(solution.sinr_db, 10 * np.log10(sinr), atol=1e-5)
    assert not beams[..., ~links, :].any()
    link_power_mw = (abs(beams) ** 2).sum(axis=-1).reshape(-1, *links.shape).mean(axis=0)
    user_power_mw = link_power_mw.sum(axis=1)
    assert solution.direction == problem.direction
    if problem.direction == "uplink":
        by_draw = beams.ndim == 4 and problem.over_draws == "each"
        assert solution.user_power_mw.shape == beams.shape[-3 - by_draw : -2]
        assert (solution.user_power_mw > 0).all() and not solution.bs_power_mw.any()
        user_power_mw = solution.user_power_mw.reshape(-1, len(links)).mean(axis=0)
    assert solution.power_mw == pytest.approx(user_power_mw.sum(), rel=1e-9)
    np.testing.assert_allclose(solution.rates, problem.prelog * np.log2(1 + sinr), rtol=1e-5)
    objective = links_cost(problem, links) + problem.power_weight * user_power_mw.sum()
    assert solution.objective == pytest.approx(objective, rel=1e-9)
    assert solution.lower_bound <= solution.objective
    _assert_within_limits(problem, solution)


def assert_valid_rates(problem, solution, weights=1.0, fairness="sum"):
    """The same for `max_sum_rate`, where targets are floors and users may go unserved."""
    assert solution.status in ("optimal", "feasible"), solution.reason
    assert solution.gap >= 0 and (solution.gap <= 1e-6) == (solution.status == "optimal")
    beams, links, rates, slack = solution.beamformers, solution.links, solution.rates, 1 + 1e-6
    with np.errstate(all="ignore"):
        sinr = np.nan_to_num(achieved_sinr(problem, beams, solution.user_power_mw))
    allowed = problem.prelog * np.log1p(sinr) / np.log(2)
    np.testing.assert_allclose(10 ** (solution.sinr_db / 10), sinr, rtol=1e-6)
    assert (rates >= 0).all() and (rates <= slack * allowed).all()
    assert np.array_equal(rates > 0, links.any(axis=1))
    if problem.has_targets:
        assert (slack * rates >= problem.prelog * np.log2(1 + 10 ** (problem.sinr_db / 10))).all()
    if problem.bs_max_rate is None:
        np.testing.assert_allclose(rates, allowed, rtol=1e-6)
    else:
        assert (rates @ links <= slack * problem.bs_max_rate).all()
    weights = np.broadcast_to(weights, rates.shape)
    counted = rates[weights > 0]
    utility = weights[weights > 0] @ (counted if fairness == "sum" else np.log(counted))
    assert (solution.utility, solution.fairness) == (pytest.approx(utility), fairness)
    _assert_within_limits(problem, solution)


def _assert_within_limits(problem, solution):
    links, slack = solution.links, 1 + 1e-6
    link_mw = (abs(solution.beamformers) ** 2).sum(axis=-1).reshape(-1, *links.shape).mean(axis=0)
    user_power_mw, bs_power_mw = link_mw.sum(axis=1), link_mw.sum(axis=0)
    if problem.direction == "uplink":
        user_power_mw = solution.user_power_mw.reshape(-1, len(links)).mean(axis=0)
    load = np.ones(len(links)) if problem.link_load is None else problem.link_load
    assert within_caps(problem, links)
    if problem.max_power_dbm is not None:
        assert user_power_mw.sum() <= slack * 10 ** (problem.max_power_dbm / 10)
    if problem.user_max_power_dbm is not None:
        assert (user_power_mw <= slack * 10 ** (problem.user_max_power_dbm / 10)).all()
    if problem.bs_max_power_dbm is not None:
        assert (bs_power_mw <= slack * 10 ** (problem.bs_max_power_dbm / 10)).all()
    if problem.bs_max_load is not None:
        assert (load @ links <= slack * problem.bs_max_load).all()
    if problem.allowed_links is not None:
        assert not links[~problem.allowed_links].any()


def random_problem(seed, most_topologies=2500, spreads_db=(10, 30, 120, 150)):
    """A small network, now and then with zero links, twin users, twin BSs or weight 0."""
    rng = np.random.default_rng(seed)
    while True:
        bss, antennas, users = (int(rng.integers(1, top)) for top in (6, 4, 6))
        if (2**bss - 1) ** users <= most_topologies and users <= bss * antennas + 1:
            break
    spread_db, zero_share = rng.choice(spreads_db), rng.choice([0, 0, 0.3])
    channels = random_channels(rng, bss, antennas, users, spread_db, zero_share)
    sinr_db = rng.uniform(-10, 25) + rng.uniform(-3, 3, users) * rng.integers(2)
    if users > 1 and rng.random() < 0.2:
        channels[0], sinr_db[:2] = channels[1], rng.uniform(-8, 0, 2)
    if bss > 1 and rng.random() < 0.1:
        channels[:, 0] = channels[:, 1]
    problem = sb.Problem(channels, sinr_db, rng.uniform(-3, 3, users))
    worth = rng.choice([0, 1e-3, 0.1, 1, 10, 100])
    return problem.replace(power_weight=worth / sb.min_power(problem).power_mw)


def with_draws(problem, seed, over_draws):
    """Two to five draws around the problem's, from nearly alike to independent, some with gaps."""
    rng = np.random.default_rng(seed)
    shape = (int(rng.integers(2, 6)), *problem.channels.shape)
    amplitude = np.sqrt((abs(problem.channels) ** 2).mean(axis=2, keepdims=True) / 2)
    fading = amplitude * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    share = rng.choice([1e-4, 0.1, 1])
    channels = np.sqrt(1 - share) * problem.channels + np.sqrt(share) * fading
    channels *= rng.random((*shape[:3], 1)) >= rng.choice([0, 0, 0.15])
    return problem.replace(channels=channels, over_draws=over_draws)


def random_limited_problem(seed, most_topologies=400, over_draws=None):
    """A small network that is feasible until it gets a random mix of limits, most of them tight."""
    for attempt in itertools.count():
        problem = random_problem([seed, attempt], most_topologies, spreads_db=(10, 30))
        if over_draws:
            problem = with_draws(problem, [seed, attempt], over_draws)
        if (full := sb.min_power(problem)).status == "optimal" and problem.num_bs > 1:
            break
    rng = np.random.default_rng(seed)
    users, bss = problem.num_users, problem.num_bs
    bs_power_dbm = 10 * np.log10(full.bs_power_mw.max()) + rng.uniform(-2, 5, bss)
    mean_gain = (abs(problem.channels) ** 2).mean(axis=-1).reshape(-1, users, bss).mean(axis=0)
    limits = {
        "max_power_dbm": full.power_dbm + rng.uniform(-0.2, 8),
        "bs_max_power_dbm": np.where(rng.random(bss) < 0.15, np.inf, bs_power_dbm),
        "link_load": rng.uniform(0.5, 1.5, users),
        "bs_max_load": rng.integers(1, users + 1, bss) + 0.25,
        "allowed_links": rng.random((users, bss)) < 0.85,
        "csi_error_var": mean_gain * 10 ** rng.uniform(-5, -2.5),
    }
    return problem.replace(**{name: value for name, value in limits.items() if rng.random() < 0.45})


def random_switching_problem(seed, most_topologies=400, over_draws=None):
    """A random mix of the limits above with costs and caps on BSs and clusters."""
    problem = random_limited_problem(seed, most_topologies, over_draws)
    rng = np.random.default_rng([seed, 13])
    users, bss = problem.num_users, problem.num_bs
    problem = problem.replace(**{name: None for name in problem.limits if rng.random() < 0.5})
    limits = {
        "bs_cost": rng.choice([0.1, 1, 5]) * (rng.integers(0, 4, bss) if rng.random() < 0.5 else 1),
        "link_weight": rng.choice([0, 0, 0.25, 3]),
        "max_active_bs": int(rng.integers(1, bss + 1)),
        "max_links_per_user": rng.integers(1, bss + 1, users),
        "max_links": int(rng.integers(users, users * bss + 1)),
    }
    shares = (0.6, 0.6, 0.4, 0.3, 0.3)
    return problem.replace(
        **{n: limits[n] for n, p in zip(limits, shares, strict=True) if rng.random() < p}
    )


def random_covariances(rng, users, bss, antennas):
    """Of mean eigenvalue near 1 and of any rank, `[user, bs, antenna, antenna]`."""
    rank = int(rng.integers(1, antennas + 1))
    factors = rng.normal(size=(users, bss, antennas, rank, 2)) @ [1, 1j] / np.sqrt(2 * rank)
    return factors @ factors.conj().swapaxes(2, 3)


def random_moments(rng, bss, users, pilots=None, spread_db=20.0):
    """With `pilots`, a user hears no mean of another pilot's streams. Some beams may be zero."""
    gain = 10 ** (rng.uniform(-spread_db / 2, spread_db / 2, (users, 1, bss)) / 10)
    shape, own = (users, users, bss), np.eye(users, dtype=bool)[:, :, None]
    scatter = rng.normal(size=(*shape, 2)) @ [1, rng.choice([0, 1j, 1j])]
    mean = np.sqrt(gain) * (own + rng.choice([0.05, 0.3]) * scatter)
    variance = gain * rng.choice([0, 0.01, 0.1, 0.1]) * rng.exponential(size=shape)
    if pilots is not None:
        pilot = rng.integers(pilots, size=users)
        mean *= (pilot[:, None] == pilot)[:, :, None]
    formed = rng.random((users, bss)) >= rng.choice([0, 0, 0.2])
    return sb.Moments(mean * formed, variance * formed)


# Each is a `model` of `random_model_problem`. "pilots" are moments with the zeros of pilots.
MODELS = ("one", "each", "average", "cov", "cov each", "cov average", "moments", "pilots")


def _random_model(rng, model, direction, most_topologies):
    while True:
        bss, antennas, users = (int(rng.integers(*span)) for span in ((2, 6), (1, 4), (1, 5)))
        if (2**bss - 1) ** users <= most_topologies:
            break
    sinr_db = rng.uniform(-8, 15) + rng.uniform(-3, 3, users) * rng.integers(2)
    noise_dbm = rng.uniform(-3, 3, users if direction == "downlink" else 1)
    spread_db = rng.choice([10, 30])
    if model in ("moments", "pilots"):
        pilots = int(rng.integers(2, 4)) if model == "pilots" else None
        moments = random_moments(rng, bss, users, pilots, spread_db)
        return sb.Problem(moments, sinr_db, noise_dbm, direction=direction)
    channels = random_channels(rng, bss, antennas, users, spread_db, rng.choice([0, 0, 0.2]))
    problem = sb.Problem(
        channels, sinr_db, noise_dbm, direction=direction, conjugate=rng.random() < 0.5
    )
    if (over_draws := model.split()[-1]) in ("each", "average"):
        problem = with_draws(problem, rng, over_draws)
    # A blocked link has an error too.
    scale = problem.mean_gain + 0.1 * problem.mean_gain.mean(axis=1, keepdims=True)
    if rng.random() < 0.25:
        problem = problem.replace(csi_error_var=scale * 10 ** rng.uniform(-4, -2))
    if model.startswith("cov"):
        shapes = random_covariances(rng, users, bss, antennas)
        error = scale[:, :, None, None] * 10 ** rng.uniform(-3, -0.5) * shapes
        problem = problem.replace(csi_error_cov=error)
    return problem


def random_model_problem(seed, model, direction="downlink", most_topologies=400):
    """A small network of one of `MODELS`, feasible until it gets a mix of limits and costs.

    The cone program sets the scale of the limits, so the solvers have no part in it.
    """
    from sparsebeam.conic import min_power_socp

    assert model in MODELS
    rng = np.random.default_rng([seed, MODELS.index(model)])
    while True:
        problem = _random_model(rng, model, direction, most_topologies)
        if (full := min_power_socp(problem)).status == "optimal":
            break
    users, bss = problem.num_users, problem.num_bs
    if direction == "uplink":
        name, sent_mw = "user_max_power_dbm", full.user_power_mw.reshape(-1, users).mean(axis=0)
        sent_dbm = 10 * np.log10(sent_mw) + rng.uniform(-0.2, 6, users)
    else:
        by_bs = (abs(full.beamformers) ** 2).sum(axis=(-3, -1)).reshape(-1, bss).mean(axis=0)
        name, sent_dbm = "bs_max_power_dbm", 10 * np.log10(by_bs.max()) + rng.uniform(-2, 5, bss)
    limits = {  # each with the share of problems that have it
        name: (0.5, np.where(rng.random(sent_dbm.size) < 0.15, np.inf, sent_dbm)),
        "max_power_dbm": (0.25, 10 * np.log10(full.power_mw) + rng.uniform(-0.2, 8)),
        "link_load": (0.3, rng.uniform(0.5, 1.5, users)),
        "bs_max_load": (0.3, rng.integers(1, users + 1, bss) + 0.25),
        "allowed_links": (0.25, rng.random((users, bss)) < 0.85),
        "bs_cost": (0.3, rng.choice([0.1, 1, 5]) * rng.integers(0, 4, bss)),
        "link_weight": (0.25, rng.choice([0, 0.25, 3])),
        "max_active_bs": (0.15, int(rng.integers(1, bss + 1))),
        "max_links_per_user": (0.15, rng.integers(1, bss + 1, users)),
        "max_links": (0.15, int(rng.integers(users, users * bss + 1))),
    }
    chosen = {name: value for name, (share, value) in limits.items() if rng.random() < share}
    worth = rng.choice([0, 0.1, 1, 10, 100])
    return problem.replace(power_weight=worth / full.power_mw, **chosen)


def case_network(name, sinr_db=10, power_weight=0.1, **limits):
    channels = np.load(DATA / "cases" / f"{name}.npy")
    noise_dbm = -94 if name.startswith("munich") else -132.2
    return sb.Problem(channels, sinr_db, noise_dbm, power_weight, **limits)


def read_front(path):
    """The way that the manual gives for each format."""
    if path.suffix == ".mat":
        return {name: each for name, each in scipy.io.loadmat(path).items() if name[0] != "_"}
    if path.suffix == ".npz":
        with np.load(path) as file:
            return dict(file)
    if path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text().splitlines()))
        return {name: [_cell(row[name]) for row in rows] for name in rows[0]}
    record = json.loads(path.read_text())
    points = record.pop("points")
    for point in points:
        parts = point["beamformers"]
        point["beamformers"] = np.array(parts["re"]) + 1j * np.array(parts["im"])
    names = points[0].keys() - {"stats", "stats_not_finite"}
    per_point = {name: [point[name] for point in points] for name in names}
    return per_point | record | {f"point {name}": per_point[name] for name in names & record.keys()}


def _cell(text):
    return text if text.isalpha() else float(text)
