"""Weighted MMSE, the usual method for the sum rate."""
