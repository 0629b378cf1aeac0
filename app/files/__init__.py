"""Captures in, results out. Light to import: no Numba, no FastAPI, and SciPy and h5py only on use."""
