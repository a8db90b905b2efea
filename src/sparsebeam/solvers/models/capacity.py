"""The largest problems that can be solved, so that a larger one is refused before it starts."""

from sparsebeam.errors import InputError
from sparsebeam.problem.memory import check_memory

MOST_USERS = 10_000


def check_capacity(shape: tuple[int, int, int], needed_bytes: int, draws: int = 1) -> None:
    """Refuse channels of this shape if their users, or `needed_bytes` more, are too many."""
    if (users := shape[0]) > MOST_USERS:
        raise InputError(
            f"{users:,} users are too many to solve: every step inverts a users x users matrix, "
            f"and the limit is {MOST_USERS:,}; split the network into regions, or schedule fewer "
            "users at a time"
        )
    check_memory(needed_bytes, "solving", (draws, *shape))
