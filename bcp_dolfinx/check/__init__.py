"""A run's check of itself: what its own state gives away, and a replay on a finer grid."""
