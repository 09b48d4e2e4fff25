"""What a velocity carries through the boundary. Every rank has all of that, so none must wait."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import basix
import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.physics.nodal_data import FacetData
from bcp_dolfinx.problem import Field, components
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.quadrature import node_fluxes

_RULES = {2: (basix.CellType.interval, 39), 3: (basix.CellType.triangle, 12)}
# Data from another mesh may be out of balance by this share of all that enters and leaves.
_IMBALANCE = 0.02
_NEGLIGIBLE = 1e-3
_MOST_TIMES = 200

type Vector = tuple[Field, ...]


class Moving(NamedTuple):
    """A velocity on some facets of the fluid's surface."""

    key: str
    velocity: Vector
    facets: Mask


def sampled(domain: Domain, vector: Vector, points: Floats) -> Callable[[float], Floats]:
    parts = [domain.sampler.at(f, points) for f in components(vector, domain.mesh.dimension)]
    return lambda time: np.column_stack([part(time) for part in parts])


def on_surface(domain: Domain, vector: Vector, facets: Mask) -> FacetData:
    """A velocity on some facets of the fluid's surface, which is held over each step."""
    fields, centre = components(vector, domain.mesh.dimension), rule_of(domain.problem).centre
    return FacetData(domain, fields, domain.surface.facets[facets], [(centre, 1.0)])


def keeps_totals(domain: Domain) -> bool:
    return domain.problem.equation.data == "integrated"


def is_steady(domain: Domain, vector: Vector | None) -> bool:
    return all(map(domain.sampler.is_steady, components(vector or (), domain.mesh.dimension)))


def some_times(domain: Domain, vectors: Sequence[Vector]) -> list[float]:
    """Enough of them to judge some data by."""
    if all(is_steady(domain, vector) for vector in vectors):
        return [0.0]
    time = domain.problem.time
    count = min(2 * time.steps, _MOST_TIMES)
    return [time.end * (k + 1) / count for k in range(count)]


class Shell:
    """The nodes on the fluid's surface. Masks run over the facets of `domain.surface`."""

    def __init__(self, domain: Domain) -> None:
        self.domain, levels, facets = domain, domain.levels, domain.surface.facets
        keys = levels.keys_of(facets)
        self.keys, nodes = np.unique(keys, return_inverse=True)
        self._nodes = nodes.reshape(keys.shape)
        self.points = levels.numbering.points_of(self.keys)
        self.piece_of_vertex, self.anchors = levels.pieces(domain.mesh.cells[domain.fluid])
        self.pieces = self.piece_of_vertex[facets[:, 0]]

    def of_boundary(self, marks: Mask) -> Mask:
        """From the rows of the mesh's boundary."""
        wetted = marks[self.domain.wetted]
        return np.pad(wetted, (0, len(self.pieces) - len(wetted)))

    def nodes(self, facets: Mask) -> Mask:
        return np.bincount(self._nodes[facets].ravel(), minlength=len(self.keys)) > 0

    def normals(self, facets: Mask) -> Floats:
        """∮ φ n for each node."""
        domain, surface = self.domain, self.domain.surface
        shapes, degree = domain.mesh.simplices(surface.facets[facets]), domain.problem.mesh.degree
        return self._summed(facets, node_fluxes(shapes, surface.normals[facets], degree))

    def directions(self, facets: Mask) -> Floats:
        """Unit normals, or zero."""
        mesh, surface = self.domain.mesh, self.domain.surface
        normals = mesh.node_normals(surface.facets[facets], surface.normals[facets])
        summed = self._summed(facets, normals)
        return np.asarray(summed / np.linalg.norm(summed, axis=1, keepdims=True).clip(1e-300))

    def closed(self, is_open: Mask) -> Mask:
        """The pieces of the fluid that have none of these facets."""
        return np.bincount(self.pieces[is_open], minlength=len(self.anchors)) == 0

    def openings(self, through_flow: Mask, is_open: Mask) -> list["Opening"]:
        """For each closed piece, the facets whose fluxes must cancel."""
        pieces = np.unique(self.pieces[through_flow & self.closed(is_open)[self.pieces]])
        return [Opening(self, through_flow & (self.pieces == piece)) for piece in pieces]

    def add_to(self, part: MeshPart, values: Floats, out: Floats) -> None:
        """Add the values at the shell's nodes to those at a rank's."""
        local = part.local_index[self.keys]
        out[local[local >= 0]] += values[local >= 0]

    def _summed(self, facets: Mask, vectors: Floats) -> Floats:
        total = np.zeros(self.points.shape)
        np.add.at(total, self._nodes[facets], vectors)
        return total


class Opening:
    """Some facets, and the flux through them of values at the shell's nodes."""

    def __init__(self, shell: Shell, facets: Mask) -> None:
        self._normals, self._directions = shell.normals(facets), shell.directions(facets)

    def flux(self, values: Floats) -> float:
        return float(np.vdot(self._normals, values))

    def set_flux(self, values: Floats, wanted: float) -> None:
        """Change the normal velocity by one share everywhere, so that what rests stays at rest."""
        change = np.abs(np.vecdot(values, self._directions))[:, None] * self._directions
        if (gross := self.flux(change)) > 0:
            values += (wanted - self.flux(values)) / gross * change


def refuse_trapped(
    shell: Shell,
    given: Sequence[Moving],
    is_open: Mask,
    remedy: str,
    speed: float = 0.0,
    allowed: float = _IMBALANCE,
) -> None:
    """Judged from the data themselves, since their interpolants seldom balance."""
    domain, surface = shell.domain, shell.domain.surface
    counted = shell.of_boundary(domain.through_flow | domain.crossed)
    counted &= shell.closed(is_open)[shell.pieces]
    given = [one._replace(facets=one.facets & counted) for one in given]
    if not (given := [one for one in given if one.facets.any()]):
        return
    points, weights = basix.make_quadrature(*_RULES[domain.mesh.dimension])
    barycentric, weights = np.c_[1 - np.sum(points, axis=1), points], weights / np.sum(weights)
    rows = np.concatenate([np.flatnonzero(one.facets) for one in given])
    owners = np.repeat(np.arange(len(given)), [one.facets.sum() for one in given])
    shapes = domain.mesh.simplices(surface.facets[rows])
    places, normals = shapes.at(barycentric), shapes.normals(barycentric, surface.normals[rows])
    samples = [
        sampled(domain, one.velocity, np.concatenate(places[owners == k]))
        for k, one in enumerate(given)
    ]
    times, pieces = some_times(domain, [one.velocity for one in given]), shell.pieces[rows]
    fluxes, net, gross = [], [], []
    for time in times:
        values = np.concatenate([sample(time) for sample in samples]).reshape(places.shape)
        speed = max(speed, float(np.abs(values).max()))
        across = np.vecdot(values, normals)
        fluxes.append(across @ weights)
        net.append(np.bincount(pieces, fluxes[-1]))
        gross.append(np.bincount(pieces, np.abs(across) @ weights))
    noise = _NEGLIGIBLE * speed * np.bincount(pieces, shapes.measures)
    excess = np.abs(net) - allowed * np.array(gross) - noise
    if excess.max() <= 0:
        return
    moment, piece = np.unravel_index(excess.argmax(), excess.shape)
    out, both = net[moment][piece], gross[moment][piece]
    worst = np.argmax(np.sign(out) * fluxes[moment] * (pieces == piece))
    row = np.flatnonzero(domain.wetted)[rows[worst]]
    place = domain.place_of(np.arange(len(domain.wetted)) == row)
    when = f" when t = {times[moment]:g}" if len(times) > 1 else ""
    fault = "enters has no way out" if out < 0 else "leaves has no way in"
    raise InputError(
        f"{given[owners[worst]].key}: the flow cannot balance: {(both - out) / 2:.4g} enters and "
        f"{(both + out) / 2:.4g} leaves per unit of time{when}, so the fluid that {fault}, as "
        f"through {place}. {remedy}"
    )
