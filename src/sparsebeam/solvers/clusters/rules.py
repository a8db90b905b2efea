"""What may be ruled about one link."""

# A cluster obeys a user's rules exactly when their sum over it reaches the number that are forced.
FORCED, FREE, BANNED = 1.0, 0.0, -1e6
