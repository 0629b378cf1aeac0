"""Plane waves: paths that have a direction as well as a delay."""
