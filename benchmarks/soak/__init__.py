"""A long run under load."""
