"""Limits, ranges and requirements, as the methods need them."""
