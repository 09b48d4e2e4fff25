"""The terms of the cost."""
