"""Whole slots: from a resource grid and its reference signal to the channel of every port."""
