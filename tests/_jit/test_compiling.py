import os
import shutil
import subprocess
import sys
from pathlib import Path

from numba.extending import is_jitted
from support import case_network

import sparsebeam

NOTICE = "compiling kernels"
ONE_KERNEL = """
import sparsebeam as sb
from sparsebeam.solvers.fixed_links.loading import new_uplink
print(new_uplink(sb.Problem([[[1.0]]], 10, 0)).target[0].round(9))
"""
PAST_THE_END = """
from sparsebeam._jit.compiling import _OPTIONS, numba
from sparsebeam.solvers.fixed_links.uplink import Uplink, open_uplink
net = Uplink(users=3, bss=1, antennas=1, dims=1)
numba.njit(lambda memory: open_uplink(memory).power[8], **_OPTIONS)(net.memory)
"""


def run(code, **variables):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {name: str(value) for name, value in variables.items()}
    return subprocess.run(
        [sys.executable, "-B", "-c", code], env=environment, capture_output=True, text=True
    )


def test_only_a_first_run_or_changed_kernels_compile_and_nothing_is_written_to_the_install(
    tmp_path,
):
    install = tmp_path / "site" / "sparsebeam"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sparsebeam.__file__).parent, install, ignore=ignore)
    files = sorted(install.rglob("*"))
    # A home that is a file has no cache folder, which leaves the temporary one.
    places = {"PYTHONPATH": install.parent, "HOME": install / "py.typed", "TMPDIR": tmp_path}
    first, second = run(ONE_KERNEL, **places), run(ONE_KERNEL, **places)
    assert first.stdout == second.stdout == "10.0\n"
    assert first.stderr.count(NOTICE) == 1
    assert second.stderr == ""
    assert sorted(install.rglob("*")) == files

    with (install / "_jit" / "lanes.py").open("a") as source:
        source.write("# changed\n")
    assert NOTICE in run(ONE_KERNEL, **places).stderr


def test_no_kernel_is_compiled_again_for_another_type_of_argument():
    for problem in (
        case_network("random_3x2x3_0", power_weight=0, max_power_dbm=30),
        case_network("random_4x2x6_0", bs_max_power_dbm=[-3, -3, 9, 9], link_load=2),
        case_network("random_7x4x16", sinr_db=14),
    ):
        sparsebeam.solve(problem)
        sparsebeam.pareto_front(problem, time_limit=0.05)
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("sparsebeam.")]
    kernels = [value for module in modules for value in vars(module).values() if is_jitted(value)]
    assert max(len(kernel.signatures) for kernel in kernels) == 1


def test_bounds_checks_reach_into_workspaces():
    assert "IndexError: workspace index" in run(PAST_THE_END, NUMBA_BOUNDSCHECK=1).stderr
