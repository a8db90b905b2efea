"""Branch and bound: nodes, their bounds, and where to split them. `tree_search` drives it."""
