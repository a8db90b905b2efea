"""Step 2 of Algorithm 1: projected ascent on the smoothed count of links, as theta falls.

Beamformers are `[user, bs * antenna]`, in the unit in which the start's largest entry is 1.
"""

import math
from typing import NamedTuple

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.dual.state import MANY_STEPS
from sparsebeam.solvers.relaxations.projection import project

# The columns of a history.
THETA, SMOOTHED_OBJECTIVE, POWER, ACTIVE_LINKS, SHARE, COLUMNS = range(6)


class Ascent(NamedTuple):
    """The parameters and the state of the loop."""

    antennas: int
    power_weight: float
    eta: float
    theta_min: float
    tau: float
    mu: float
    schedule: Reals  # theta, and the steps taken with it
    beams: Complexes
    gradient: Complexes
    point: Complexes
    nearest: Complexes


@kernel
def ascend(ascent: Ascent, projector: Memory, perturbations: Reals, history: Reals) -> int:
    """Take a step per row of `perturbations`, until theta is below theta_min; return how many."""
    for row in range(len(history)):
        if ascent.schedule[0] < ascent.theta_min:
            return row
        step_uphill(ascent, perturbations[row])
        history[row, SHARE] = project(projector, ascent.beams, ascent.point, ascent.nearest)
        accept_projection(ascent, history[row])
    return len(history)


@subroutine
def step_uphill(ascent: Ascent, perturbations: Reals) -> None:
    """Fill `gradient`, the Wirtinger one, and `point`, the beamformers to project."""
    beams, theta = ascent.beams, ascent.schedule[0]
    sharpness = 0.5 / theta**2
    # This is mu theta^2 without a weight on power. With one, that step would overshoot zero.
    length = 0.5 * ascent.mu / (sharpness + ascent.power_weight)
    for k in range(len(beams)):
        for first in range(0, beams.shape[1], ascent.antennas):
            power = 0.0
            for i in range(first, first + ascent.antennas):
                power += (beams[k, i] * beams[k, i].conjugate()).real
            pull = sharpness * math.exp(-sharpness * power) + ascent.power_weight
            for i in range(first, first + ascent.antennas):
                ascent.gradient[k, i] = -pull * beams[k, i]
                ascent.point[k, i] = (1.0 - length * (pull + perturbations[k])) * beams[k, i]


@subroutine
def accept_projection(ascent: Ascent, record: Reals) -> None:
    """Move to `nearest`, describe it in `record`, and lower theta if the step gained little."""
    beams, nearest, schedule = ascent.beams, ascent.nearest, ascent.schedule
    theta = schedule[0]
    gain, total_power, smooth_links, links = 0j, 0.0, 0.0, 0
    for k in range(len(beams)):
        for first in range(0, beams.shape[1], ascent.antennas):
            power = 0.0
            for i in range(first, first + ascent.antennas):
                gain += ascent.gradient[k, i].conjugate() * (nearest[k, i] - beams[k, i])
                beams[k, i] = nearest[k, i]
                power += (beams[k, i] * beams[k, i].conjugate()).real
            total_power += power
            smooth_links += 1.0 - math.exp(-0.5 * power / theta**2)
            if power > theta**2:
                links += 1
    record[THETA] = theta
    record[SMOOTHED_OBJECTIVE] = smooth_links + ascent.power_weight * total_power
    record[POWER] = total_power
    record[ACTIVE_LINKS] = links

    schedule[1] += 1
    # The paper's rule alone can hold one theta for ever.
    if abs(gain) < ascent.tau * theta or schedule[1] >= MANY_STEPS:
        schedule[0], schedule[1] = ascent.eta * theta, 0
