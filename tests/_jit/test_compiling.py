import re
import sys
from collections import Counter

from numba.extending import is_jitted
from support import case_network

import sparsebeam
from sparsebeam._jit.compiling import kernel, solving_clock_s
from sparsebeam._jit.watching import timer


def test_no_kernel_is_compiled_again_for_another_type_of_argument():
    for problem in (
        case_network("random_3x2x3_0", power_weight=0, max_power_dbm=30),
        case_network("random_4x2x6_0", bs_max_power_dbm=[-3, -3, 9, 9], link_load=2),
        case_network("random_7x4x16", sinr_db=14),
    ):
        sparsebeam.solve(problem)
        sparsebeam.pareto_front(problem, time_limit=0.05)
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("sparsebeam.")]
    kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    # The memory of each signal model has its own type, on purpose.
    counts = Counter(
        (kernel, *re.findall(r"Record\(\[\('(\w+)'", str(signature)))
        for kernel in kernels
        for signature in kernel.signatures
    )
    assert len(counts) > 5 and not [key for key, count in counts.items() if count > 1]


def test_the_solving_clock_leaves_out_compiling():
    double = kernel(lambda x: 2 * x)
    compiling_s, solving_s = timer.state[0], solving_clock_s()
    assert double(4) == 8
    assert 0 <= solving_clock_s() - solving_s < timer.state[0] - compiling_s
