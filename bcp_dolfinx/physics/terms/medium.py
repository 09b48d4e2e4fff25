"""c ∂y/∂t - ∇·(ν ∇y) + a0 y."""

from ufl import dot, grad

from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.symbols import Symbols


def storage(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    yield Entry("storage", given.capacity.symbol * s.rate * phi * s.dx)


def diffusion(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    yield Entry("transport", given.diffusion.symbol * dot(grad(s.state), grad(phi)) * s.dx)


def reaction(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    if given.reaction.constant != 0:
        yield Entry("source", given.reaction.symbol * s.state * phi * s.dx, explicit=True)
