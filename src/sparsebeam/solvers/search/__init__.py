"""The one search over links, for every question. It proves nothing, and only supplies designs.

`search` drives it. It asks an objective to predict the gain of a move, and to settle new links.
"""
