"""Least power on given links by duality, per-BS prices, and why there is no design.

`design` drives it.
"""

LONGEST_STEP = 2.0  # of Newton's method in a logarithm: of a price, a target or 1 + SINR
