"""Channels with known answers, and the frames that a receiver would see through them."""
