"""One user's best cluster of each size, at given uplink powers."""
