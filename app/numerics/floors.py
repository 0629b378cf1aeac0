"""Floors that keep a quotient or a logarithm finite. They are for values that were scaled to about one."""

TINY = 1e-200
"""Added to a denominator that may be zero."""

LEAST_VARIANCE = 1e-100
"""For a variance or a pivot, whose square and inverse square must be finite too."""
