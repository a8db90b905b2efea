"""The check for the optional dependencies of studies."""

from importlib.util import find_spec

from sparsebeam.errors import MissingExtraError


def require_extra() -> None:
    if not all(map(find_spec, ("distributed", "locket", "matplotlib", "pandas", "pyarrow"))):
        raise MissingExtraError("A study", "studies")
