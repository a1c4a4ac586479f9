"""A table of cells, whatever held it: its header, its margins, and which column is which."""
