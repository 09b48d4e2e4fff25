"""Descent methods on an abstract objective. Nothing here knows about PDEs or DOLFINx."""
