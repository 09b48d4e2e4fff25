"""Bounds on the control, and the search within them."""
