"""A run from its first control to its result, and the objects that users hold."""
