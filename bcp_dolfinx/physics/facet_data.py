"""Data on the boundary that keep their total on each facet."""

import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field, Formula, as_field, names_of
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.projected import projected
from bcp_dolfinx.space.quadrature import Patch
from bcp_dolfinx.space.quadrature.rules import mass, nodes

# Smooth data may leave their sampled range by this share of it, without being limited.
_LEEWAY = 0.02


def on_facets(
    s: Symbols, field: Field | float, rows: Indices, *, as_state: bool = False
) -> Expression:
    """On some rows of the boundary: projected if the data are integrated, or else interpolated.

    `as_state` is for values that the state takes on, which would ring at a jump.
    """
    field = as_field(field)
    is_constant = isinstance(field, Formula) and field.constant is not None
    if is_constant or names_of(field) or not len(rows) or s.problem.equation.data == "nodal":
        return s.on_nodes(field, rows)
    return (_continuous if as_state else _projected)(s, field, rows)


def _continuous(s: Symbols, field: Field, rows: Indices) -> Expression:
    """Each facet is projected alone and limited, and a node takes the average of its facets.

    Every rank does so for all the rows, since a form may move in time on one rank alone.
    """
    on, domain, k = s.assembler, s.operators.domain, s.operators.dimension - 1
    facets = domain.mesh.boundary[rows]
    shapes, function = domain.mesh.simplices(facets), fem.Function(on.space)
    patch = Patch(shapes, on.part.local_index[domain.levels.keys_of(facets)], len(on.part), 2)
    places, sizes = patch.nodes.ravel() + 1, np.repeat(patch.measures, len(nodes(k)))
    totals = np.bincount(places, sizes, patch.size + 1)  # the first takes other ranks' nodes
    project = projected(domain, field, shapes, nodes(k))
    sample = domain.sampler.at(field, shapes.at(nodes(k)).reshape(-1, k + 1))

    def update(time: float) -> None:
        values = project(time).reshape(patch.nodes.shape)
        means = values @ mass(k, on.degree).sum(axis=1, keepdims=True)
        seen, swing = np.append(means, sample(time)), values - means
        leeway = _LEEWAY * np.ptp(seen)
        room = leeway + np.where(swing > 0, seen.max() - means, means - seen.min())
        factor = np.divide(room, abs(swing), out=np.ones_like(room), where=abs(swing) > room)
        limited = means + factor.min(axis=1, keepdims=True) * swing
        sums = np.bincount(places, sizes * limited.ravel(), len(totals))
        on.load(function, (sums / np.where(totals, totals, 1))[1:])

    return s.following(function, update, domain.sampler.is_steady(field))


def _projected(s: Symbols, field: Field, rows: Indices) -> Expression:
    """A cell may have several facets among the rows, so each has a component of its own."""
    on, domain, d = s.assembler, s.operators.domain, s.operators.dimension
    space = fem.functionspace(on.mesh, ("DG", on.degree, (d + 1,)))
    function, points = fem.Function(space), space.element.interpolation_points
    barycentric = np.c_[1 - points.sum(axis=1), points]
    (cells, sides), shapes, samples = on.facet_entities(rows).reshape(-1, 2).T, on.simplices, []
    for side in range(d + 1):
        mine, is_on = cells[sides == side], np.abs(barycentric[:, side]) < 1e-9
        facets = shapes[mine].pieces(np.delete(np.eye(d + 1), side, axis=0))
        places = facets, np.delete(barycentric[is_on], side, axis=1)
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
