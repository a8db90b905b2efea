"""One reader a format, each turning a file into a `tree.Node`."""
