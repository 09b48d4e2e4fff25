"""c ∂y/∂t - ∇·(ν ∇y) + a0 y, and the sources that depend on y."""

from functools import partial

from ufl import dot, grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.elements.forms import Expression
from bcp_dolfinx.elements.symbols import Symbols
from bcp_dolfinx.pde.coefficients import Coefficients, pieces_of
from bcp_dolfinx.pde.terms.entry import Entries, Entry
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.symbolic import to_ufl


def storage(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    yield Entry("storage", given.capacity.symbol * s.rate * phi * s.dx)


def diffusion(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    yield Entry("transport", given.diffusion.symbol * dot(grad(s.state), grad(phi)) * s.dx)


def reaction(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    if given.reaction.constant != 0:
        yield Entry("source", given.reaction.symbol * s.state * phi * s.dx, explicit=True)


def state_sources(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    def on(cells: Indices, part: Formula) -> Expression:
        return s.on_cells([(part, cells)])

    for source, cells in pieces_of(s.operators.domain, "source").values():
        if isinstance(source, Formula) and source.depends_on_state:
            dx = s.assembler.dx(cells)(degree=2 * s.assembler.degree)
            supply = to_ufl(source, s.state, partial(on, cells))
            yield Entry("source", -supply * phi * dx, explicit=True)
