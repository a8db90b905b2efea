"""Least power on given links by duality, per-BS prices, and why there is no design.

`design` drives it.
"""
