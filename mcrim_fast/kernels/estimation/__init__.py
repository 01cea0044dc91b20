"""Channel estimation: the matched filter, the gain smoother and the multipath fit."""
