"""A frame over delay: the grid, its tables, and what noise looks like there."""
