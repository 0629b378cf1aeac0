"""A slot's way through the pipeline: prepare, place the ports, fit, mend if need be, report."""
