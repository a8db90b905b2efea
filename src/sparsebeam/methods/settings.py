"""What `solve` hands to every method beside the problem."""

import math
import time
from threading import Event
from typing import NamedTuple


class Settings(NamedTuple):
    seed: int = 0
    threads: int = 1
    node_limit: int | None = None
    deadline_s: float = math.inf  # on the clock of time.monotonic
    stop: Event | None = None

    def seconds_left(self) -> float:
        return max(0.0, self.deadline_s - time.monotonic())

    def out_of_time(self) -> bool:
        """True once the method should return the best that it has."""
        stopped = self.stop is not None and self.stop.is_set()
        return stopped or time.monotonic() >= self.deadline_s
