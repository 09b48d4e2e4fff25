"""Flow through porous ground, with its wells. See docs/groundwater.md."""
