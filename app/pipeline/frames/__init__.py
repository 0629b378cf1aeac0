"""A frame's way through the pipeline: prepare, run, report."""
