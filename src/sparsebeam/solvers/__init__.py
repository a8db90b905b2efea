"""What the methods are made of. Each folder is one job, with its driver beside its kernels.

Symbols are those of docs/theory.md; `reference.py` has the same mathematics in plain NumPy.
"""
