"""A slot's way through the pipeline: prepare, run, report."""
