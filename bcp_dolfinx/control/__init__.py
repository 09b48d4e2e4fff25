"""Admissible sets of flows, their inner products, and the projections onto them."""
