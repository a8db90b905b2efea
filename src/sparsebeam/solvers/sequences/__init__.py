"""For each objective, the order in which the search and the bounds take their turns."""
