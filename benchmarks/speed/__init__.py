"""Time and memory beside rivals, and the cost of each transport. Run by scripts/benchmark."""
