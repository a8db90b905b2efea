"""The paper's Algorithm 1. docs/algorithm-1.md says where it departs from the paper, and why."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import link_amplitudes
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual.state import MANY_STEPS, MOST_STEPS
from sparsebeam.solvers.relaxations import smoothing
from sparsebeam.solvers.relaxations.projection import new_projector
from sparsebeam.solvers.relaxations.smoothing import Ascent
from sparsebeam.solvers.settings import ROUND_WORK, Settings
from sparsebeam.solvers.topologies import TopologyWalk
from sparsebeam.units import from_db

METHOD = "smoothed-l0"

# Takes a step per row of perturbations, fills as many rows of a history, and returns how many.
Stepper = Callable[[Reals, Reals], int]

_MOST_THETAS = 100_000
_SHARE_OF_STEP_3 = 0.5  # of a time limit; on a large network it takes a dozen long solves


def smoothed_l0(
    problem: Problem,
    settings: Settings,
    *,
    theta1: float = 2.0,
    eta: float = 0.9,
    theta_min: float = 1e-3,
    tau: float | None = None,
    mu: float = 1.8,
    rho: float = 1e-4,
    backend: str = "compiled",
) -> Solution:
    """Amplitudes count in units of the largest entry of the beamformers of least power.

    Args:
        theta1: the first theta.
        eta: the factor that lowers theta.
        theta_min: the loop ends below this theta.
        tau: theta is lowered once a step gains less than `tau * theta`.
            The default is `users * antennas in all * sqrt(mean target) / 3`.
        mu: the step is `mu * theta^2 / (1 + 2 * power_weight * theta^2)`.
        rho: the size of the random perturbation.
        backend: "compiled", or "conic" for the paper's semidefinite programs.
    """
    theta1 = _checks.real_number(theta1, "theta1", 1e-30, 1e3)
    theta_min = _checks.real_number(theta_min, "theta_min", 1e-30)
    if theta_min > theta1:
        raise InputError(f"theta_min is {theta_min:g}: give at most theta1, which is {theta1:g}")
    eta, mu = _between(eta, "eta", 1.0), _between(mu, "mu", 4.0)
    if math.log(theta_min / theta1) / math.log(eta) > _MOST_THETAS:
        raise InputError(
            f"eta is {eta!r}, which gives over {_MOST_THETAS:,} values of theta: lower it"
        )
    rho = _checks.real_number(rho, "rho", 0.0, 1.0)
    targets = from_db(problem.sinr_db)
    if tau is None:
        tau = problem.num_users * sum(problem.antennas) * math.sqrt(targets.mean()) / 3
    tau = _checks.real_number(tau, "tau", 0.0)
    route = _conic_route(problem, settings, backend)

    # Step 1: least power under full cooperation.
    walk = TopologyWalk(problem, settings, route and route.solve_links)
    if not walk.may_go_on():
        return walk.result(METHOD, **_describe(np.empty((0, smoothing.COLUMNS)), 1.0, 0))
    start: Any = route.start(walk.full) if route else walk.full.beamformers
    unit = float(abs(start).max())
    beams = start.reshape(problem.num_users, -1) / unit

    # Step 2: projected ascent.
    weight, schedule = problem.power_weight * unit**2, np.array([theta1, 0.0])
    scratch = np.empty((3, *beams.shape), dtype=np.complex128)
    ascent = Ascent(start.shape[2], weight, eta, theta_min, tau, mu, schedule, beams, *scratch)
    ascending = settings.sparing(_SHARE_OF_STEP_3) if settings.interrupts else settings
    if route:
        stepper, batch = route.stepper(ascent, unit), 1
    else:
        space = new_projector(_network.normalised_channels(problem) * unit, targets, beams)
        stepper = partial(smoothing.ascend, ascent, space.memory)
        work = MANY_STEPS * problem.num_users * (problem.num_users**2 + beams.size)  # of a step
        batch = min(1 + int(ROUND_WORK / work), MOST_STEPS)
        ascending.watch(space)
    history = _ascend(ascent, stepper, batch, rho, ascending)

    # Step 3: least power on the links that stand out at the last theta.
    walk.watch_by(settings.with_grace())
    amplitudes = link_amplitudes(beams.reshape(start.shape))
    restored = walk.visit_or_restore(amplitudes > history[-1, smoothing.THETA], amplitudes)
    return walk.result(METHOD, **_describe(history, unit, restored))


def _ascend(ascent: Ascent, stepper: Stepper, batch: int, rho: float, settings: Settings) -> Reals:
    rng = np.random.default_rng(settings.seed)
    parts = []
    while True:
        history = np.empty((batch, smoothing.COLUMNS))
        parts.append(
            history[: stepper(rng.uniform(-rho, rho, (batch, len(ascent.beams))), history)]
        )
        settings.report(f"ascent, theta {ascent.schedule[0]:.2g}")
        if ascent.schedule[0] < ascent.theta_min or settings.out_of_time():
            return np.concatenate(parts)


def _describe(history: Reals, unit: float, restored: int) -> dict[str, Any]:
    return {
        "history": {
            "theta": (history[:, smoothing.THETA] * unit).tolist(),
            "smoothed_objective": history[:, smoothing.SMOOTHED_OBJECTIVE].tolist(),
            "power_mw": (history[:, smoothing.POWER] * unit**2).tolist(),
            "active_links": history[:, smoothing.ACTIVE_LINKS].astype(int).tolist(),
        },
        "projections": len(history),
        "shortened_steps": int(np.count_nonzero(history[:, smoothing.SHARE] < 1)),
        "restored_links": restored,
    }


def _between(value: Any, name: str, high: float) -> float:
    number = _checks.real_number(value, name, -math.inf)
    if not 0 < number < high:
        raise InputError(f"{name} is {number:g}: give a number above 0 and below {high:g}")
    return number


def _conic_route(problem: Problem, settings: Settings, backend: Any) -> Any:
    if _checks.choice(backend, "backend", ("compiled", "conic")) == "compiled":
        return None
    from sparsebeam.solvers.relaxations.sdp_route import SdpRoute

    return SdpRoute(problem, settings)
