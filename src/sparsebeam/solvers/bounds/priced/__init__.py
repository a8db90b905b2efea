"""The priced bound (Theorem 2), which charges each user for its interference. `tree` drives it."""
