"""One method a file. `table.py` lists them."""
