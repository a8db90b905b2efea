"""What `solve` hands to every method beside the problem."""

import math
from threading import Event
from typing import NamedTuple

from sparsebeam._jit.compiling import solving_clock_s


class Settings(NamedTuple):
    seed: int = 0
    threads: int = 1
    node_limit: int | None = None
    deadline_s: float = math.inf  # on solving_clock_s
    stop: Event | None = None

    def seconds_left(self) -> float:
        return max(0.0, self.deadline_s - solving_clock_s())

    def out_of_time(self) -> bool:
        """True once the method should return the best that it has."""
        stopped = self.stop is not None and self.stop.is_set()
        return stopped or solving_clock_s() >= self.deadline_s
