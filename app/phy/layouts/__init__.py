"""Every layout reduces to channel samples at known frequencies, each with its own weight."""
