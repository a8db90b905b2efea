"""Numba kernels: arrays in, arrays out; no units, no objects. All private."""
