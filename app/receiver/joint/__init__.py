"""All ports and symbols of a slot, estimated together."""
