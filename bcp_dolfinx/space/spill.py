"""Walls that a flow from a file seems to cross, only because of noise or of values at cell centres.

Towards a wall the normal velocity falls to zero, and at an opening it does not. So a part of the
boundary is a wall if |u·n| ≤ max |u·n| / 2 + 0.03 max |u| on it, where the first maximum is over
the data's next few cells behind each facet, and the second is behind all facets. Beside a singular
corner, as of a moving lid, this fails, so the flux of one cell of the data may be in excess.
"""

from typing import TYPE_CHECKING

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.locate import locate
from bcp_dolfinx.problem import FileData, components

if TYPE_CHECKING:
    from bcp_dolfinx.space.domain import Domain

_DEPTHS = np.append(0, np.geomspace(0.002, 0.35, 14))  # of the domain's least width
_FURTHER = 3  # depths beyond the data's first cell: three times as far
_NOISE = 0.03
_TIMES = 16


def is_from_a_file(domain: "Domain") -> bool:
    return any(isinstance(field, FileData) for field in domain.problem.flow.velocity or ())


def spilled_facets(domain: "Domain", rows: Indices, crossed: Mask) -> Mask:
    """Which rows of the boundary are such walls. `flow.velocity` has `crossed` some of `rows`."""
    problem, spilled = domain.problem, np.zeros(len(domain.entry), dtype=bool)
    is_refused = problem.defaults == "physical" and (domain.entry[rows[crossed]] < 0).any()
    # A flow that the problem accepts as it is stays so, unless the user asks.
    if not is_from_a_file(domain) or not (is_refused or problem.flow.imbalance == "balance"):
        return spilled
    areas, entries = np.linalg.norm(domain.normals[rows], axis=1), domain.entry[rows] + 1
    excess, unresolved = _excess(domain, rows)
    is_wall = np.bincount(entries, areas * crossed * excess) <= unresolved
    is_open = (domain.conditions[rows] == "inflow") | (domain.walls[rows] == "open")
    spilled[rows] = is_wall[entries] & ~is_open
    return spilled


def _excess(domain: "Domain", rows: Indices) -> tuple[Floats, float]:
    """The part of |u·n| on each facet that no wall explains, and the flux of a cell of the data."""
    mesh, problem = domain.mesh, domain.problem
    normals = domain.normals[rows] / np.linalg.norm(domain.normals[rows], axis=1, keepdims=True)
    middles = mesh.points[mesh.boundary[rows]].mean(axis=1)
    width = np.ptp(mesh.points, axis=0).min()
    probes = middles - width * _DEPTHS[:, None, None] * normals
    distances = locate(mesh.points, mesh.cells[domain.fluid], np.concatenate(probes)).distance
    inside = np.logical_and.accumulate(distances.reshape(probes.shape[:2]) < 1e-9)
    points = np.concatenate(np.where(inside[:, :, None], probes, middles))
    fields = components(problem.flow.velocity or (), mesh.dimension)
    parts = [domain.sampler.at(field, points) for field in fields]
    steady = all(map(domain.sampler.is_steady, fields))
    across, speed = np.zeros(probes.shape[:2]), 0.0
    for time in [0.0] if steady else problem.time.end * (np.arange(_TIMES) + 0.382) / _TIMES:
        values = np.column_stack([part(time) for part in parts]).reshape(probes.shape)
        across = np.maximum(across, np.abs(np.vecdot(values, normals)))
        speed = max(speed, np.linalg.norm(values, axis=2).max())
    first = (~np.isclose(across, across[0], rtol=1e-9, atol=0)).argmax(axis=0)
    if problem.flow.imbalance != "balance":  # which looks at every depth
        across[np.arange(len(_DEPTHS))[:, None] > first + _FURTHER] = 0
    excess = (across[0] - across.max(axis=0) / 2 - _NOISE * speed).clip(0)
    return excess, float(speed * np.median(_DEPTHS[first]) * width ** (mesh.dimension - 1))
