"""Monte Carlo studies on Dask, and the paper's evaluation. Both need the `studies` extra."""

from sparsebeam.studies.api import reproduce, simulate
from sparsebeam.studies.results import Results

__all__ = ["Results", "reproduce", "simulate"]
