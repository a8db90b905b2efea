"""Algorithm 1's three subproblems as the paper solves them, by semidefinite programs."""

from collections.abc import Callable
from typing import Any

from sparsebeam._arrays import Reals
from sparsebeam.checking.acceptance import checked_design
from sparsebeam.conic.sdp import ProjectionProgram, min_power_sdp
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual.state import FEW_STEPS, ROUGH
from sparsebeam.solvers.relaxations import smoothing
from sparsebeam.solvers.settings import Settings


class SdpRoute:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        # The power limits are met as on the compiled route: by restoring links.
        self._unlimited = problem.replace(**dict.fromkeys(problem.limits))

    def start(self, full: Solution) -> Any:
        """The beamformers of OBP-SDP, or those of `full` where Clarabel finds none."""
        beamformers = min_power_sdp(self._unlimited).beamformers
        return full.beamformers if beamformers is None else beamformers

    def stepper(self, ascent: smoothing.Ascent, unit: float) -> Callable[[Reals, Reals], int]:
        """One step of `smoothing.ascend`, with AP-SDP as the projection."""
        program = ProjectionProgram(self._unlimited, ascent.beams * unit)

        def project() -> float:
            for attempt in range(FEW_STEPS):
                share = 0.25**attempt  # as `projection.project` shortens its stride
                result = program.solve(unit * ((1 - share) * ascent.beams + share * ascent.point))
                ratio = result.eigenvalue_ratio or 0.0
                # Clarabel leaves a tight relaxation's eigenvalue ratio well below that.
                if result.beamformers is not None and ratio < ROUGH:
                    ascent.nearest[:] = result.beamformers.reshape(ascent.beams.shape) / unit
                    return share
                if self._settings.out_of_time():
                    break
            ascent.nearest[:] = ascent.beams
            return 0.0

        def step(perturbations: Reals, history: Reals) -> int:
            smoothing.step_uphill(ascent, perturbations[0])
            history[0, smoothing.SHARE] = project()
            smoothing.accept_projection(ascent, history[0])
            return 1

        return step

    def solve_links(self, links: Links) -> Solution:
        """OBP-AC-SDP, checked against the problem."""
        beamformers = min_power_sdp(self._unlimited, links).beamformers
        if beamformers is None:
            return Solution("unknown", "")
        return checked_design(self._problem, beamformers)
