import sys

import numpy as np
import pytest
from numba.core import codegen, compiler

from sparsebeam._jit import translation
from sparsebeam._jit.calling_back import _address_of, call_python
from sparsebeam._jit.compiling import kernel, separate_subroutine, shared_subroutine, subroutine
from sparsebeam._jit.lanes import block, total
from sparsebeam._jit.linking import shortcut_works
from sparsebeam._jit.workspace import Workspace, array, opener

SLOWER = "compiling takes longer"
# Numba itself has already taken what it needs of these names.
REMOVE_PRIVATE_NAMES = """
import sys
from numba.core import codegen, cpu
del codegen.JITCodeLibrary, cpu.CPUTargetOptions
sys.modules["numba.core.event"] = None
"""
OVERLAP = """
import numpy as np
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import abs2, block, conj, root, total
from sparsebeam._jit.workspace import Workspace, array, opener

class Beams(Workspace):
    weights = array(complex, 2, 8)

open_beams = opener(Beams)

@subroutine
def fill(work, row, values):
    for j in range(8):
        work.weights[row, j] = values[row, j]

@subroutine
def overlap(work, values):
    for row in range(2):
        fill(work, row, values)
    return total(root(abs2(work.weights[0, block(0)] * conj(work.weights[1, block(0)]))))

values = np.exp((0.1 + 1j) * np.arange(16)).reshape(2, 8)
print(kernel(lambda memory, values: overlap(open_beams(memory), values))(Beams().memory, values))
"""


class Row(Workspace):
    values = array(float, 8)


open_row = opener(Row)


def looked_up():
    return _address_of.cache_info().misses


def sum_and_reciprocal():
    """Compile two levels of subroutines anew, and run them."""

    @subroutine
    def summed(row, scale):
        return scale * total(row.values[block(0)])

    @subroutine
    def both(row):
        return summed(row, scale=2), 1.0 / row.values[0]

    row = Row()
    row.values[:] = range(8)
    return kernel(lambda memory: both(open_row(memory)))(row.memory)


def module_is_gone(patch):
    patch.setitem(sys.modules, translation.__name__, None)


def signature_has_changed(patch):
    compile_extra = compiler.compile_extra

    def without_library(*arguments, library=None, **keywords):
        if library is not None:
            raise TypeError("unexpected keyword argument 'library'")
        return compile_extra(*arguments, **keywords)

    patch.setattr(compiler, "compile_extra", without_library)


def callees_are_not_linked(patch):
    patch.setattr(translation, "_with_callees", lambda library: [library])


def flags_mean_something_else(patch):
    patch.setattr(translation, "OPTIONS", {"error_model": "python"})


def test_the_shortcut_serves_the_installed_numba(monkeypatch):
    """If only this fails, answers are right and first runs are slow: mend `translation.py`."""
    assert shortcut_works()
    optimised, finalize = [], codegen.JITCodeLibrary.finalize
    monkeypatch.setattr(
        codegen.JITCodeLibrary, "finalize", lambda own: (optimised.append(own.name), finalize(own))
    )
    assert sum_and_reciprocal() == (56.0, np.inf)
    assert optimised
    assert not [name for name in optimised if "summed" in name or "both" in name]


@pytest.mark.parametrize(
    "damage",
    [module_is_gone, signature_has_changed, callees_are_not_linked, flags_mean_something_else],
)
def test_subroutines_work_when_the_shortcut_does_not(damage, monkeypatch, capsys):
    damage(monkeypatch)
    shortcut_works.cache_clear()
    try:
        assert sum_and_reciprocal() == (56.0, np.inf)
    finally:
        shortcut_works.cache_clear()
    assert capsys.readouterr().err.count(SLOWER) == 1


@pytest.mark.slow
def test_the_answer_is_the_same_without_numbas_private_names(run):
    usual, without = run(OVERLAP), run(REMOVE_PRIVATE_NAMES + OVERLAP)
    assert without.returncode == 0, without.stderr
    assert (usual.stderr.count(SLOWER), without.stderr.count(SLOWER)) == (0, 1)
    assert without.stdout == usual.stdout
    assert float(usual.stdout) == pytest.approx(np.exp(0.8 + 0.2 * np.arange(8)).sum())


def test_a_separate_subroutine_is_compiled_once_it_is_reached_and_python_may_raise():
    @separate_subroutine
    def doubled(row, place: int) -> float:
        return 2 * row.values[place]

    @kernel
    def either(memory, function_id, place):
        return doubled(open_row(memory), place) if call_python(function_id, place) else -1.0

    row, is_wanted = Row(), [False, True].__getitem__
    row.values[:], known = range(8), looked_up()
    assert either(row.memory, id(is_wanted), 0) == -1 and looked_up() == known
    assert either(row.memory, id(is_wanted), 1) == 2 and looked_up() == known + 1
    with pytest.raises(IndexError):
        either(row.memory, id(is_wanted), 2)


def test_a_shared_subroutine_is_compiled_once_for_all_that_extend_its_workspace():
    class Wider(Row):
        more = array(float, 8)

    @shared_subroutine
    def last(row: Row) -> float:
        return row.values[7]

    open_either, known = opener(Row, Wider), looked_up()
    read = kernel(lambda memory: last(open_either(memory)))
    for value, row in enumerate((Row(), Wider())):
        row.values[7] = value + 1
        assert read(row.memory) == value + 1
    assert looked_up() == known + 1
