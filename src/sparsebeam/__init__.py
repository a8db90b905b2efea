"""Which base stations serve which user, and with what beamformers, at the least cost."""

from sparsebeam._version import __version__
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution

__all__ = ["InputError", "Problem", "Solution", "__version__"]
