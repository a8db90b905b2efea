"""The priced bound with each user's term relaxed to a convex problem, and split link by link."""
