"""Captures in, results out."""
