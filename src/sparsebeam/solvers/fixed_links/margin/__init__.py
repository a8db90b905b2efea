"""The highest common shift of all targets on given links."""
