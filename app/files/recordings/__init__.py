"""Files of time samples, opened as a `Recording`."""
