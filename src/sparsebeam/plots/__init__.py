"""Pictures of designs. Each function draws on `ax`, or on a new figure, and returns the Axes.

They need Matplotlib, the `plot` extra, which is imported on first use.
"""

from sparsebeam.plots.curves import plot_convergence, plot_front
from sparsebeam.plots.design import plot_links, plot_network

__all__ = ["plot_convergence", "plot_front", "plot_links", "plot_network"]
