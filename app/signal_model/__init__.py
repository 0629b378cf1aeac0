"""The terms of y = H x + n: the pilots x and y, the channel H, and the noise n."""
