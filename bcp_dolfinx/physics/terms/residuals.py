"""An equation as it stands inside each cell of the fluid, with no test function."""

from collections.abc import Iterator, Sequence

import numpy as np
import ufl
from ufl import grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.physics.terms.entry import Entry, StrongForm
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.assembler import expanded
from bcp_dolfinx.space.forms import Expression


def residuals(entries: Sequence[Entry], phi: Expression) -> Iterator[tuple[StrongForm, Instant]]:
    """In as few parts as can be: each is taken at the instant of its terms."""
    everywhere: dict[Instant, Expression] = {}
    for entry in entries:
        for part in _derived(entry.term, phi) if entry.strong is None else entry.strong:
            if part.cells is None:
                everywhere[entry.instant] = everywhere.get(entry.instant, 0) + part.expression
            else:
                yield part, entry.instant
    yield from ((StrongForm(sum_), instant) for instant, sum_ in everywhere.items() if sum_ != 0)


def _derived(term: object, phi: Expression) -> Iterator[StrongForm]:
    for integral in expanded(term).integrals_by_type("cell") if isinstance(term, ufl.Form) else ():
        yield StrongForm(_without_test(integral.integrand(), phi), _cells_of(integral))


def _without_test(integrand: Expression, phi: Expression) -> Expression:
    """From g φ + F·∇φ to g - ∇·F."""

    def tested(value: float, slope: Indices) -> Expression:
        vector = ufl.as_vector(slope.tolist())
        return ufl.replace(integrand, {grad(phi): vector, phi: ufl.as_ufl(value)})

    axes = np.eye(grad(phi).ufl_shape[0], dtype=int)
    fluxes = [tested(0, axis) for axis in axes]
    changes = [flux.dx(k) for k, flux in enumerate(fluxes) if ufl.domain.extract_domains(flux)]
    if (radius := forms.radius_of(phi)) is not None:
        changes.append(fluxes[0] / radius)
    return tested(1, 0 * axes[0]) - sum(changes)


def _cells_of(integral: ufl.Integral) -> Indices | None:
    if integral.subdomain_data() is None:
        return None
    return np.asarray(dict(integral.subdomain_data())[integral.subdomain_id()])
