"""Data on the boundary that keep their total on each facet."""

import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.elements.forms import Expression
from bcp_dolfinx.elements.projected import projected
from bcp_dolfinx.elements.symbols import Symbols
from bcp_dolfinx.problem import Field, Formula, as_field


def on_facets(s: Symbols, field: Field | float, rows: Indices) -> Expression:
    """On some rows of the boundary: projected if the data are integrated, or else interpolated."""
    field = as_field(field)
    is_constant = isinstance(field, Formula) and field.constant is not None
    if is_constant or s.problem.equation.data == "nodal":
        return s.on_nodes(field, rows)
    return _projected(s, field, rows)


def _projected(s: Symbols, field: Field, rows: Indices) -> Expression:
    """A cell may have several facets among the rows, so each has a component of its own."""
    on, domain, d = s.assembler, s.operators.domain, s.operators.dimension
    space = fem.functionspace(on.mesh, ("DG", on.degree, (d + 1,)))
    function, points = fem.Function(space), space.element.interpolation_points
    barycentric = np.c_[1 - points.sum(axis=1), points]
    (cells, sides), corners, samples = on.facet_entities(rows).reshape(-1, 2).T, on.corners, []
    for side in range(d + 1):
        mine, is_on = cells[sides == side], np.abs(barycentric[:, side]) < 1e-9
        places = np.delete(corners[mine], side, axis=1), np.delete(barycentric[is_on], side, axis=1)
        entries = (d + 1) * space.dofmap.list[mine][:, is_on].ravel() + side
        samples.append((entries, projected(domain, field, *places)))

    def update(time: float) -> None:
        for entries, sample in samples:
            function.x.array[entries] = sample(time)

    s.following(function, update, domain.sampler.is_steady(field))
    # On the reference cell, side 0 faces along (1, ..., 1) and side k against axis k.
    normal = ufl.classes.ReferenceNormal(on.mesh)
    facing = [sum(normal), *(-normal[k] for k in range(d))]
    return sum(ufl.conditional(f > 0.5, function[k], 0) for k, f in enumerate(facing))
