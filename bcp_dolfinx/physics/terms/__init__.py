"""The terms of the equation. Each is written once in UFL, which derives the rest."""

from bcp_dolfinx.physics.terms.advection import advection
from bcp_dolfinx.physics.terms.boundary import heat_transfer
from bcp_dolfinx.physics.terms.medium import diffusion, reaction, storage
from bcp_dolfinx.physics.terms.responses import state_fluxes, state_sources
from bcp_dolfinx.physics.terms.stabilisation import stabilisation
from bcp_dolfinx.physics.terms.user import user_term

TERMS = (
    storage,
    diffusion,
    reaction,
    advection,
    heat_transfer,
    state_sources,
    state_fluxes,
    user_term,
    stabilisation,
)
