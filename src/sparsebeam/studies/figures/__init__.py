"""A study's figures: its means against a sweep, and the distributions of its rows."""
