"""The channel's change over a slot: carrier frequency offset (CFO), Doppler, and a basis in time."""
