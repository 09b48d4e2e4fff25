"""Several whole runs as one: sweeps, refinement to an accuracy, starts and coarse starts.

They nest in that order. Each takes a `Job`, and knows nothing of what its runs solve.
"""
