"""Cramér-Rao bounds of a described channel, with no measurement. Each is a deviation, infinite where none exists."""
