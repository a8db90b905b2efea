import numpy as np
import pytest

import sparsebeam as sb
from sparsebeam.problem import memory
from sparsebeam.solvers.models import capacity
from sparsebeam.solvers.models.one_draw.loading import Shape, needed_bytes, one_draw_sizes
from sparsebeam.solvers.models.one_draw.state import OneDraw


def test_too_many_users_are_refused():
    problem = sb.Problem(np.ones((capacity.MOST_USERS + 1, 1, 1)), -60, 0)
    for call in (sb.min_power, sb.solve, sb.pareto_front, sb.admit, sb.max_sinr_margin):
        with pytest.raises(sb.InputError, match=r"10,001 users are too many.*split the network"):
            call(problem)


@pytest.mark.parametrize(
    ("room", "remedy"),
    [("_free_bytes", "machine with more"), ("_address_space_left_bytes", "ulimit -v")],
)
def test_too_little_memory_is_refused(room, remedy, monkeypatch):
    monkeypatch.setattr(memory, room, lambda: 5e7)
    with pytest.raises(sb.InputError, match=rf"2,000 users needs 0.09\d* GB.* 0.05 GB.*{remedy}"):
        sb.min_power(sb.Problem(np.ones((2000, 1, 1)), -60, 0))


@pytest.mark.parametrize("shape", [(20, 1000, 16), (480, 190, 4), (2000, 1, 1), (1, 4000, 64)])
def test_the_estimate_is_near_what_is_allocated(shape):
    sizes = one_draw_sizes(Shape(*shape))
    users, dims = sizes["users"], sizes["dims"]
    design_and_check = 16 * users * dims + 24 * (-(-users // 8) * 8) * dims
    allocated = OneDraw(**sizes).memory.nbytes + design_and_check
    assert 0.8 * allocated < needed_bytes(sizes) <= allocated
