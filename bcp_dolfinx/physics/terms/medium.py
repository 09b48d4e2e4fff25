"""c φ ∂y/∂t - ∇·(ν ∇y) + a0 y."""

from collections.abc import Iterator

from ufl import dot, grad

from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry, StrongForm
from bcp_dolfinx.space.forms import Expression, divergence


def storage(s: Symbols, phi: Expression, given: Context) -> Entries:
    form = given.coefficients.capacity.symbol * s.rate * phi * s.dx
    yield Entry("storage", form, strong=() if s.problem.time.steady else None, is_bounded=True)


def diffusion(s: Symbols, phi: Expression, given: Context) -> Entries:
    nu, y = given.coefficients.diffusion, s.state
    if nu.constant == 0:
        return

    def strong() -> Iterator[StrongForm]:
        if s.assembler.degree > 1 or s.domain.mesh.axisymmetric:
            yield StrongForm(-nu.symbol * divergence(grad(y)))
        if nu.slope is not None:
            yield StrongForm(-dot(nu.slope, grad(y)))

    form = nu.symbol * dot(grad(y), grad(phi)) * s.dx
    yield Entry("transport", form, strong=strong(), is_bounded=True)


def reaction(s: Symbols, phi: Expression, given: Context) -> Entries:
    """Where it couples species, it is one of their sources."""
    a0 = given.coefficients.reaction
    if a0.constant != 0 and not given.kinetics.takes_reaction(s.name):
        form = a0.symbol * s.state * phi * s.dx
        yield Entry("source", form, given.kinetics.instant, is_bounded=not a0.reads)
