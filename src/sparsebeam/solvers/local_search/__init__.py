"""Good designs without a proof. `walkers` drives it."""
