from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.workspace import Workspace, array, borrowed, flag, opener, scalar, size


class Sample(Workspace):
    count = size()
    wanted = flag()
    done = flag()
    level = scalar(float)
    values = array(float, "count")


open_sample = opener(Sample)


@kernel
def update_flags(memory, x):
    work = open_sample(memory)
    work.done = work.wanted and x > 0
    if not work.wanted:
        work.level = x
    work.wanted = not work.wanted
    return work.done or False


@pytest.mark.parametrize("wanted", [False, True])
@pytest.mark.parametrize("x", [-1.0, 1.0])
def test_flags_are_bools_in_python_and_in_kernels(wanted, x):
    work = Sample(count=3)
    assert work.wanted is False
    work.wanted = wanted
    assert update_flags(work.memory, x) is work.done is (wanted and x > 0)
    assert work.wanted is (not wanted)
    assert work.level == (0.0 if wanted else x)


def test_a_flag_keeps_only_the_truth_of_a_number():
    @kernel
    def assign(memory, x):
        open_sample(memory).done = x

    work = Sample(count=3)
    work.wanted = 0.5
    assign(work.memory, 0.5)
    assert [work.words[Sample.fields[name].slot] for name in ("wanted", "done")] == [1, 1]


def test_a_kernel_cannot_change_a_size():
    @kernel
    def resize(memory):
        open_sample(memory).count = 9

    with pytest.raises(TypeError, match="count is a size or an array"):
        resize(Sample(count=3).memory)


def test_workspaces_of_the_same_name_keep_their_own_fields():
    namesake = type("Sample", (Workspace,), {"level": scalar(float), "__module__": "elsewhere"})
    open_namesake = opener(namesake)
    first, second = Sample(count=5), namesake()
    first.level, second.level = 1.0, 2.0
    levels = kernel(lambda a, b: (open_sample(a).level, open_namesake(b).level))
    assert levels(first.memory, second.memory) == (1.0, 2.0)


def test_bounds_checks_reach_into_workspaces(monkeypatch):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    read, work = kernel(lambda memory, i: open_sample(memory).values[i]), Sample(count=3)
    try:
        assert read(work.memory, 7) == 0.0
        with pytest.raises(IndexError, match="workspace index"):
            read(work.memory, 8)
    finally:
        monkeypatch.undo()
        numba.config.reload_config()


def test_a_borrowed_workspace_is_reused_for_the_same_sizes_in_the_same_thread():
    def allocate(count):
        return Sample(count=count)

    work = borrowed(allocate, (3,))
    assert borrowed(allocate, (3,)) is work
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(borrowed, allocate, (3,)).result() is not work
    assert borrowed(allocate, (4,)).count == 4
