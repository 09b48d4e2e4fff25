"""The terms of a species' equation. Each is written once, and its derivatives follow."""

from bcp_dolfinx.physics.terms.advection import advection
from bcp_dolfinx.physics.terms.boundary import heat_transfer
from bcp_dolfinx.physics.terms.medium import diffusion, reaction, storage
from bcp_dolfinx.physics.terms.porous import dispersion, seepage
from bcp_dolfinx.physics.terms.sources import known_sources, unknown_sources
from bcp_dolfinx.physics.terms.user import user_term

TERMS = [
    storage,
    diffusion,
    reaction,
    advection,
    dispersion,
    seepage,
    heat_transfer,
    known_sources,
    unknown_sources,
    user_term,
]
"""Each takes a species' symbols, its test function and its `Context`, and yields entries."""
