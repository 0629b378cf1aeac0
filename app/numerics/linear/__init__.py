"""Filters for a delay profile that is given."""
