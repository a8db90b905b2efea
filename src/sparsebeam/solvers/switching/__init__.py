"""Which BSs to switch off: a bound on sets of BSs, a local search over them, and a tree."""
