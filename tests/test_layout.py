import ast
from pathlib import Path

import pytest

import sparsebeam as sb

SOURCE = Path(sb.__file__).parent
# A part imports only from itself and from later lines.
LAYERS = [
    ["cli", "__main__"],
    ["studies"],
    ["plots", "io", "scenarios"],
    ["methods"],
    ["conic"],
    ["kernels"],
]


def layer(part):
    return next((i for i, names in enumerate(LAYERS) if part in names), len(LAYERS))


def test_imports_point_one_way():
    upward = []
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        home = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for statement in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.ImportFrom) and statement.module.startswith("sparsebeam"):
                for name in statement.names:
                    part = f"{statement.module}.{name.name}".split(".")[1]
                    if layer(part) < layer(home):
                        upward.append((str(path), part))
    assert not upward


@pytest.mark.parametrize("package", [sb, sb.conic, sb.plots, sb.scenarios, sb.studies])
def test_every_public_name_is_in_the_api_reference(package):
    reference = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert all(hasattr(package, name) for name in package.__all__)
    assert [name for name in package.__all__ if name not in reference] == []
