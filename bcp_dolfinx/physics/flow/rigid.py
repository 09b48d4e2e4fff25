"""Rigid motions that no wall resists, as in a periodic box. A steady flow has none of them."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.bordered import NullSpace
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.problem import is_zero
from bcp_dolfinx.space.operators import Operators

_ROUNDING = 1e-10
# A net force below this share of the whole may be the grid's. It is spread evenly.
_IMBALANCE = 0.01


class RigidMotions:
    """All methods are collective in space."""

    def __init__(self, walls: Walls, viscous: sp.csr_array) -> None:
        operators, self._sum = walls.operators, walls.operators.grid.sum_in_space
        problem = operators.domain.problem
        resistances = problem.flow.resistance, *(one.resistance for one in problem.material)
        is_braked = not all(one is None or is_zero(one) for one in resistances)
        found = [] if is_braked else _free_motions(walls)
        self.motions = motions = np.reshape(found, (len(found), walls.width))
        total, count = self._sum([viscous.diagonal().sum(), walls.width])
        momenta = motions @ operators.for_vectors(operators.fluid_mass)
        spring = np.full(len(found), total / count)
        self.null_space = NullSpace(momenta, _pins(walls, motions), spring)

    def refuse_net_force(self, key: str, load: Floats, remedy: str = "") -> None:
        net, gross = self._sum([self.motions @ load, np.abs(self.motions) @ np.abs(load)])
        if (np.abs(net) > _IMBALANCE * gross + _ROUNDING * self._sum(np.abs(load).sum())).any():
            raise InputError(
                f"{key}: it pushes or turns the fluid as a whole, and no wall holds the fluid "
                f'back, so there is no steady flow. Make a wall "no-slip"{remedy}, or take the '
                "mean out of the force."
            )


def has_oblique_slip(operators: Operators) -> bool:
    """On slip walls that lie along the axes, the two viscous forms agree."""
    surface = operators.domain.surface
    normals = np.abs(surface.normals[surface.walls == "slip"])
    return bool((normals.sum(axis=1) > (1 + 1e-9) * normals.max(axis=1, initial=0)).any())


def _free_motions(walls: Walls) -> list[Floats]:
    operators, shell, kinds = walls.operators, walls.shell, walls.kinds
    domain, part, d = operators.domain, operators.part, operators.dimension
    centre, size = domain.mesh.bounds.mean(axis=0), np.ptp(domain.mesh.bounds, axis=0).max()
    joined = {"xyz".index(axis) for axis in domain.problem.mesh.periodic or ()}
    planes = [pair for pair in combinations(range(d), 2) if joined.isdisjoint(pair)]
    closed = shell.closed(kinds == "open") & has_oblique_slip(operators)
    first = int(domain.mesh.axisymmetric)  # rings move rigidly only along their axis
    planes = [] if first else planes

    def rigid(points: Floats, count: int) -> Floats:
        """Translations, then rotations, at some points."""
        arms, motions = (points - centre) / size, np.zeros((d + len(planes), *points.shape))
        motions[:d] = np.eye(d)[:, None]
        for motion, (a, b) in zip(motions[d:], planes, strict=True):
            motion[:, a], motion[:, b] = -arms[:, b], arms[:, a]
        return motions[first:count]

    found, piece_of_node = [], part.at_nodes(shell.piece_of_vertex)
    for piece in np.flatnonzero(shell.closed(kinds == "no-slip")):
        slips, count = (shell.pieces == piece) & (kinds == "slip"), d + closed[piece] * len(planes)
        normals, corners = domain.surface.normals[slips], domain.surface.facets[slips]
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        # A round wall is parallel to its facets at their circumcentres.
        crossing = np.vecdot(rigid(_circumcentres(domain.mesh.points[corners]), count), normals)
        sizes, mixtures = np.linalg.eigh(crossing @ crossing.T)
        inside = ((piece_of_node == piece) & operators.in_fluid)[:, None]
        motions = (rigid(part.points, count) * inside).reshape(count - first, -1)
        found += [
            walls.free(one @ motions) for one in mixtures.T[sizes <= _ROUNDING * len(normals)]
        ]
    return found


def _circumcentres(corners: Floats) -> Floats:
    sides = corners[:, 1:] - corners[:, :1]
    weights = np.linalg.solve(sides @ sides.swapaxes(1, 2), np.vecdot(sides, sides)[..., None] / 2)
    return np.asarray(corners[:, 0] + (weights * sides).sum(axis=1))


def _pins(walls: Walls, motions: Floats) -> Floats:
    """A dual unit row for each motion, on entries at which the motions are independent."""
    unknowns, left, pins = walls.velocities, motions.copy(), np.zeros(motions.shape)
    comm = unknowns.grid.space
    for motion, pin in zip(left, pins, strict=True):
        sizes = np.abs(motion) * unknowns.owned
        entry = int(sizes.argmax()) if len(sizes) else None
        offers = comm.allgather(
            None if entry is None else (sizes[entry], left[:, entry], motion[entry])
        )
        rank = int(np.argmax([-1 if offer is None else offer[0] for offer in offers]))
        if rank == comm.rank:
            pin[entry] = 1
        left -= np.outer(offers[rank][1] / offers[rank][2], motion)
    return pins
