"""Errors beside bounds and rivals: the tables of docs/accuracy.md. Run by scripts/accuracy."""
