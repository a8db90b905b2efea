import ast
import graphlib
import re
from pathlib import Path

import pytest

import sparsebeam as sb

SOURCE = Path(sb.__file__).parent
# A part imports only from itself and from later lines.
LAYERS = [
    "__main__",
    "cli",
    "studies",
    "cellfree",
    "plots io scenarios",
    "questions",
    "methods",
    "solvers.sequences solvers.wmmse solvers.topologies",
    "solvers.large_kernels",
    "solvers.bounds",
    "solvers.sequences.cost_search",
    "solvers.search solvers.objectives",
    "solvers.relaxations",
    "solvers.incumbent solvers.goal",
    "solvers.fixed_links",
    "solvers.budgets solvers.effort",
    "solvers.models",
    "solvers.clusters",
    "solvers.dual",
    "solvers.verdict solvers.settings solvers.parallel solvers.reference",
    "solvers.watchdog solvers.progress",
    "conic",
    "checking",
    "_precoding moments",
    "solution",
    "problem",
    "units errors _arrays _version",
    "_users_code",
    "_jit",
    "_processes",
]
MODEL_SPECIFIC = ("solvers.models", "solvers.relaxations")
LAYER = {part: place for place, line in enumerate(LAYERS) for part in line.split()}
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
    if path.parent != SOURCE or path.name != "__init__.py"
}


def imported_names(path):
    """Also those inside functions, and those only for type checkers."""
    for statement in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(statement, ast.ImportFrom):
            yield from (f"{statement.module}.{name.name}" for name in statement.names)
        elif isinstance(statement, ast.Import):
            yield from (name.name for name in statement.names)


def own_imports(path):
    names = [n.removeprefix("sparsebeam.") for n in imported_names(path) if "sparsebeam." in n]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names} - {""}


def layer(module):
    return LAYER[max((part for part in LAYER if f"{module}.".startswith(f"{part}.")), key=len)]


def test_imports_point_one_way():
    pairs = [(module, other) for module, path in MODULES.items() for other in own_imports(path)]
    assert len(pairs) > 300
    assert [(module, other) for module, other in pairs if layer(other) < layer(module)] == []


def test_there_is_no_import_circle():
    graph = {module: own_imports(path) - {module} for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_searches_and_trees_know_no_model_by_name():
    for module, path in MODULES.items():
        if module.startswith("solvers.") and not module.startswith(MODEL_SPECIFIC):
            models = {name for name in own_imports(path) if name.startswith("solvers.models")}
            assert models <= {"solvers.models.table"}, module


def test_every_kernel_and_subroutine_has_a_docstring():
    compiled = [
        (module, function)
        for module, path in MODULES.items()
        if module.startswith(("solvers", "cellfree", "checking"))
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if {"kernel", "subroutine", "separate_subroutine", "shared_subroutine"}
        & set(map(ast.unparse, getattr(function, "decorator_list", ())))
    ]
    assert len(compiled) > 150
    assert [(module, each.name) for module, each in compiled if not ast.get_docstring(each)] == []


def test_only_one_folder_touches_numba():
    for module, path in MODULES.items():
        packages = {name.split(".")[0] for name in imported_names(path)}
        assert module.startswith("_jit") or not packages & {"numba", "llvmlite"}, module


@pytest.mark.parametrize("package", [sb, sb.cellfree, sb.conic, sb.plots, sb.scenarios, sb.studies])
def test_every_public_name_is_in_the_api_reference(package):
    reference = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert all(hasattr(package, name) for name in package.__all__)
    assert [name for name in package.__all__ if name not in reference] == []


def test_the_theory_page_names_functions_that_exist():
    theory = (Path(__file__).parent.parent / "docs" / "theory.md").read_text(encoding="utf-8")
    places = re.findall(r"`(\w+)` in `([\w/]+\.py)`", theory)
    assert len(places) > 20
    for function, file in places:
        assert f"def {function}(" in (SOURCE / "solvers" / file).read_text(encoding="utf-8")
