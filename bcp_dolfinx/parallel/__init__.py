"""The space × time grid of ranks, series split across time, and failing together."""
