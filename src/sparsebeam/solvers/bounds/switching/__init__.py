"""Which BSs to switch off: a bound on sets of BSs (Theorem 4), and its tree."""
