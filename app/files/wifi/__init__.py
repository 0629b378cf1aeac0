"""Channel state from Wi-Fi chips.

csiread unpacks the binary formats. It trusts the lengths in a file, so it gets one checked packet at a time.
"""
