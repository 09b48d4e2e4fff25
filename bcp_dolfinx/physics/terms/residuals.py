"""The equation as it stands inside each cell of the fluid, with no test function."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import ufl
from ufl import div, dot, grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.physics.coefficients import Coefficients, pieces_of
from bcp_dolfinx.physics.terms.medium import reaction, storage
from bcp_dolfinx.physics.terms.responses import state_sources
from bcp_dolfinx.physics.terms.user import user_term
from bcp_dolfinx.problem import as_field, depends_on_state, is_zero
from bcp_dolfinx.space.assembler import expanded
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.symbols import Symbols


class Residual(NamedTuple):
    """A part of the left-hand side less the right, on some of DOLFINx's cells."""

    expression: Expression
    cells: Indices | None
    """None for all the fluid."""
    explicit: bool = False


def residuals(s: Symbols, given: Coefficients) -> list[Residual]:
    """As few parts as can be: the semi-implicit scheme must take each where it takes its term."""
    is_split = rule_of(s.problem).is_explicit
    parts = list(_parts(s, given))
    found = [part for part in parts if part.cells is not None]
    for explicit in (False, True)[: 1 + is_split]:
        alike = [p for p in parts if p.cells is None and (is_split and p.explicit) == explicit]
        found.append(Residual(sum(p.expression for p in alike), None, explicit))
    return [part for part in found if part.expression != 0]


def _parts(s: Symbols, given: Coefficients) -> Iterator[Residual]:
    domain, y, phi = s.operators.domain, s.state, s.assembler.test
    yield Residual(given.capacity.symbol * dot(s.velocity, grad(y)), None, explicit=True)
    if s.assembler.degree > 1:
        yield Residual(-given.diffusion.symbol * div(grad(y)), None)
    if (slope := given.diffusion.slope) is not None:
        yield Residual(-dot(slope, grad(y)), None)

    sources = [
        (source, cells[domain.fluid[cells]])
        for source, cells in pieces_of(domain, "source").values()
        if domain.fluid[cells].any()
        and not (is_zero(as_field(source)) or depends_on_state(as_field(source)))
    ]
    if sources:
        rest = np.setdiff1d(np.flatnonzero(domain.fluid), np.concatenate([c for _, c in sources]))
        yield Residual(-s.on_cells(sources + [(0.0, rest)] * bool(len(rest)), totals=True), None)

    for write in (reaction, state_sources, user_term) + (storage,) * (not s.problem.time.steady):
        for entry in write(s, phi, given):
            for integral in expanded(entry.term).integrals_by_type("cell"):
                strong = _without_test(integral.integrand(), phi)
                yield Residual(strong, _cells_of(integral), entry.explicit)


def _without_test(integrand: Expression, phi: Expression) -> Expression:
    """From g φ + F·∇φ to g - ∇·F."""

    def tested(value: float, slope: Indices) -> Expression:
        vector = ufl.as_vector(slope.tolist())
        return ufl.replace(integrand, {grad(phi): vector, phi: ufl.as_ufl(value)})

    axes = np.eye(grad(phi).ufl_shape[0], dtype=int)
    fluxes = [tested(0, axis) for axis in axes]
    changes = [flux.dx(k) for k, flux in enumerate(fluxes) if ufl.domain.extract_domains(flux)]
    return tested(1, 0 * axes[0]) - sum(changes)


def _cells_of(integral: ufl.Integral) -> Indices | None:
    if integral.subdomain_data() is None:
        return None
    return np.asarray(dict(integral.subdomain_data())[integral.subdomain_id()])
