"""Pictures of designs. Each function draws on `ax`, or on a new figure, and returns the Axes.

They need Matplotlib, the `plot` extra, which is imported on first use.
"""

from sparsebeam.plots.convergence import plot_convergence
from sparsebeam.plots.design import plot_links, plot_network
from sparsebeam.plots.front import plot_front

__all__ = ["plot_convergence", "plot_front", "plot_links", "plot_network"]
