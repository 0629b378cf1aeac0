"""Which ports the pilots hold, in which delay windows, and each port apart from the others."""
