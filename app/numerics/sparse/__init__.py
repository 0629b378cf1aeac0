"""A few sharp paths, by maximum likelihood."""
