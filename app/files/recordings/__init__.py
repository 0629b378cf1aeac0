"""Time samples of an NR or LTE carrier, to the resource grids of its slots."""
