import ast
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sparsebeam
from sparsebeam._jit import sources

PACKAGE = Path(sparsebeam.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


@cache
def parsed_imports(module):
    package = ".".join(FILES[module].parent.relative_to(PACKAGE.parent).parts)
    names = set()
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.Import):
            names |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            members = [f"{home}.{each.name}" for each in node.names]
            names |= {member if member in FILES else home for member in members}
    return names & FILES.keys()


def test_the_imports_of_every_kernel_module_are_those_that_python_finds():
    compiled = [name for name in FILES if "sparsebeam._jit.compiling" in parsed_imports(name)]
    assert len(compiled) > 10
    for module in compiled:
        expected = {module}
        while more := set().union(*map(parsed_imports, expected)) - expected:
            expected |= more
        assert sources.imported_modules(module) == expected, module


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("import os, sparsebeam._jit.lanes as errors", {"sparsebeam._jit.lanes"}),
        ("from sparsebeam import units as errors  # problem", {"sparsebeam.units"}),
        (
            "from sparsebeam._jit import (\n    cache,  # (why)\n    lanes,\n)",
            {"sparsebeam._jit.cache", "sparsebeam._jit.lanes"},
        ),
        ("from sparsebeam._jit import CONSTANT", {"sparsebeam._jit"}),
        ("def f():\n    from sparsebeam.units import *", {"sparsebeam.units"}),
        (
            "from sparsebeam._jit import lanes\r\nfrom sparsebeam.units import X",
            {"sparsebeam._jit.lanes", "sparsebeam.units"},
        ),
    ],
)
def test_each_form_of_import_is_found(text, expected, monkeypatch):
    monkeypatch.setattr(sources, "source", lambda module: text.encode())
    assert sources._direct_imports.__wrapped__("sparsebeam._jit.extending") == expected
