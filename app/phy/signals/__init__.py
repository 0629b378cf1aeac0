"""Reference signals, made from the standards' own parameters."""
