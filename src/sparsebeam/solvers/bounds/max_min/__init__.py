"""Bounds on the margin: lone users, full cooperation, best clusters, and prices on links."""
