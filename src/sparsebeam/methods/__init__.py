"""The table of methods, and one file a method."""
