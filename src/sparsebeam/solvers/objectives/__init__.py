"""What the search raises, one objective a file. `interface` says what it asks of each."""
