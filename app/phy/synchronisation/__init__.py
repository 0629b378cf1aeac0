"""Finding and following the slots of a known signal in time samples."""
