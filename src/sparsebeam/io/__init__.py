"""Channel files in, solution files out."""

from sparsebeam.io.gains import load_gains
from sparsebeam.io.reading import load_channels
from sparsebeam.io.results.fronts import load_front, save_front
from sparsebeam.io.results.solutions import load_solution, save_solution

__all__ = [
    "load_channels",
    "load_front",
    "load_gains",
    "load_solution",
    "save_front",
    "save_solution",
]
