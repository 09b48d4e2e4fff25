"""A problem with its mesh and strategy, and the same with all its parts built."""
