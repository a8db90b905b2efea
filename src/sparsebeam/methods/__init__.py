"""The table of methods, and a file for each of their families."""
