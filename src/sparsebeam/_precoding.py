"""Where pickles of release 0.3.0 look for this class."""

from sparsebeam.solution.precoding import Rule as Rule
