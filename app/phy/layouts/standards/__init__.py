"""Layouts that a standard fixes: pilot positions and a default delay window, from the parameters that it names."""
