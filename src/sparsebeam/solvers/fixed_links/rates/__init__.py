"""The highest utility of the rates on given links: a priced iteration. `allocator` drives it."""
