"""Meshes: reading, boundary parts, the two nested levels, and fields given as data."""
