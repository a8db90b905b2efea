"""What `solve` hands to every method beside the problem."""

import math
from contextvars import ContextVar
from typing import NamedTuple

from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.problem import Problem
from sparsebeam.solvers.progress import Reporter
from sparsebeam.solvers.watchdog import Interruptible, Watchdog

# Past the end, for the steps that make a result worth having.
GRACE_S = 0.4
ROUND_WORK = 2e7  # multiplications between two looks at the clock, or at the other workers
# Multiplications in one evaluation of I(q), at worst, from which a solve can outlast the grace.
_LONG_STEP_WORK = 1e7
UNDER_BS_LIMITS = 5  # times the effort, as they couple the users' choices; squared, of a solve


def has_long_steps(problem: Problem) -> bool:
    """Whether the clock cannot wait until a kernel returns."""
    users, bss, antennas = problem.channels.shape[-3:]
    solves = 1 if problem.bs_max_power_dbm is None else UNDER_BS_LIMITS**2
    return solves * problem.num_draws * users * ((bss * antennas) ** 3 + users**2) > _LONG_STEP_WORK


class Settings(NamedTuple):
    seed: int = 0
    threads: int = 1
    node_limit: int | None = None
    deadline_s: float = math.inf  # on solving_clock_s
    watchdog: Watchdog | None = None  # with a deadline or a stop
    reporter: Reporter | None = None
    grace_s: float = 0.0
    muted: bool = False

    @property
    def interrupts(self) -> bool:
        """Whether `watch` has any effect."""
        return self.watchdog is not None and self.watchdog.interrupts

    def seconds_left(self) -> float:
        return max(0.0, self.deadline_s - solving_clock_s())

    def out_of_time(self) -> bool:
        """True, for good, once the method should return the best that it has."""
        self.show_life()  # Every long loop asks.
        end_s = self.deadline_s
        if self.watchdog is not None:
            end_s = min(end_s, self.watchdog.stopped_s())
        return end_s < math.inf and solving_clock_s() >= end_s + self.grace_s

    def with_grace(self, factor: float = 1.0) -> "Settings":
        """The same, but out of time only so many GRACE_S after the deadline or the stop."""
        return self._replace(grace_s=factor * GRACE_S)

    def sparing(self, share: float) -> "Settings":
        """The same, but out of time while this share of the time that is left now remains."""
        if self.deadline_s == math.inf:
            return self
        return self._replace(deadline_s=self.deadline_s - share * self.seconds_left())

    def watch(self, dual: Interruptible) -> None:
        """Set `dual.interrupted` once out of time, if the problem has long steps.

        Call it between kernels, as often as is convenient, and not for a borrowed dual.
        """
        if self.watchdog is not None and self.watchdog.interrupts:
            self.watchdog.watch(dual, self.out_of_time)

    def report(self, stage: str, objective: float = math.inf, lower_bound: float = 0.0) -> None:
        """Offer figures to the `progress` callback, which gets the best of each so far."""
        if self.reporter is not None:
            if not self.muted:
                self.reporter.note(stage, objective, lower_bound)
            self.reporter.send_if_due()

    def unreported(self) -> "Settings":
        """For a search whose figures are not those of the caller's objective."""
        return self if self.reporter is None else self._replace(muted=True)

    def report_done(self, objective: float = math.inf, lower_bound: float = 0.0) -> None:
        if self.reporter is not None:
            self.reporter.finish(objective, lower_bound)

    def show_life(self) -> None:
        """From inside a long step: `progress` hears of it about once a second."""
        if self.reporter is not None:
            self.reporter.send_if_due()

    def __enter__(self) -> "Settings":
        _entered.set((*_entered.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _entered.set(_entered.get()[:-1])
        if self.watchdog is not None:
            self.watchdog.close()


_entered = ContextVar[tuple[Settings, ...]]("settings", default=(Settings(),))


def running() -> Settings:
    """Those of this thread's innermost `with`, for code that a kernel has called."""
    return _entered.get()[-1]
