"""Amounts that no flow or reaction changes, such as that of a + b in a closed vessel.

A steady state or a cycle is unique only once these are given, and the initial values give them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.bordered import NullSpace
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.steady import floating_pieces, has_wells

# Totals that cancel to this share of their parts are taken to cancel exactly.
_ROUNDING = 1e-11


class Invariants(NamedTuple):
    """Rows over the nodes of some species, one after another."""

    modes: Floats
    """Constant for each species on each connected piece."""
    null_space: NullSpace
    """Its means are the amounts."""
    names: list[str]


class _Piece(NamedTuple):
    species: int
    nodes: Floats
    anchor: Floats


def invariants(equations: Sequence[Equation]) -> Invariants:
    """With the level of any species that nothing else ties. Collective in space."""
    total, size = equations[0].operators.grid.sum_in_space, len(equations[0].unknowns)
    closed = [piece for k, one in enumerate(equations) for piece in _closed_pieces(k, one)]
    combinations = _conserved(equations, closed) if closed else np.zeros((0, 0))
    floating = [floating_pieces(one)[0].sum(axis=1) for one in equations]
    for k, piece in enumerate(closed):
        if total(floating[piece.species] @ piece.nodes) and not combinations[:, k].any():
            combinations = np.vstack([combinations, np.eye(len(closed))[k]])
    # In echelon form, so that each has a piece of its own to be pinned on.
    pivots = np.zeros(0, int)
    if len(combinations):
        pivots = scipy.linalg.qr(combinations, pivoting=True)[2][: len(combinations)]
        combinations = np.linalg.solve(combinations[:, pivots], combinations).round(13)
    modes, means, pins = np.zeros((3, len(pivots), len(equations), size))
    springs, names = np.zeros(len(pivots)), []
    for row, (shares, pivot) in enumerate(zip(combinations, pivots, strict=True)):
        for share, piece in zip(shares, closed, strict=True):
            modes[row, piece.species] += share * piece.nodes
        means[row] = [one.mass_matrix @ y for one, y in zip(equations, modes[row], strict=True)]
        species, nodes, pins[row, closed[pivot].species] = closed[pivot]
        diagonal = np.abs(equations[species].diffusion_matrix.diagonal())
        springs[row] = total(diagonal @ nodes) / total(nodes.sum()) or 1.0
        involved = {equations[closed[k].species].name: 0 for k in np.flatnonzero(shares)}
        names.append(" and ".join(map(repr, involved)))
    modes, means, pins = (
        a.reshape(len(pivots), len(equations) * size) for a in (modes, means, pins)
    )
    return Invariants(modes, NullSpace(means, pins, springs), names)


def _closed_pieces(species: int, equation: Equation) -> list[_Piece]:
    """Those on which no value is held, and that no flow leaves."""
    domain, part = equation.domain, equation.operators.part
    piece_of_vertex, anchors = domain.levels.pieces(domain.mesh.cells)
    piece = part.at_nodes(piece_of_vertex)
    prescribed = equation.operators.grid.sum_in_space(
        np.bincount(piece, equation.data.fixed, len(anchors))
    )
    prescribed += equation.is_carried and has_wells(domain.problem)
    leaks = (domain.unconstrained | domain.through_flow) & equation.is_carried
    prescribed[piece_of_vertex[domain.mesh.boundary[leaks, 0]]] = 1
    return [
        _Piece(species, 1.0 * (piece == k), 1.0 * ((part.keys == anchors[k]) & part.owned))
        for k in np.flatnonzero(prescribed == 0)
    ]


@np.errstate(all="ignore")
def _conserved(equations: Sequence[Equation], closed: Sequence[_Piece]) -> Floats:
    """The combinations of pieces whose total gain is the same in several random states."""
    s, total = equations[0].symbols, equations[0].operators.grid.sum_in_space
    random, points = np.random.RandomState(0), s.operators.part.points
    places = points / np.ptp(s.domain.mesh.bounds, axis=0).max()
    largest = s.operators.grid.max_in_space
    sizes = [largest(np.abs(one.data.initial).max(initial=0)) or 1.0 for one in equations]
    changes, gross = np.zeros((2, 2 * len(closed) + 3, len(closed)))
    for change, parts in zip(changes, gross, strict=True):
        time, shift = s.problem.time.end * random.uniform(), 0.1 * random.uniform()
        starts = {one.name: s.at_rest()[one.name] for one in s.problem.variable}
        variables = {name: v + shift * np.where(v, v, 1) for name, v in starts.items()}
        for sign in (1, -1):
            state = {
                one.name: size * random.uniform(0.7, 1.3) * (1 + np.sin(places @ wave + 1) / 5)
                for one, size in zip(equations, sizes, strict=True)
                for wave in [random.uniform(1, 4, points.shape[1])]
            }
            at = s.at_rest(state | variables, time)
            losses = [one.losses(at) for one in equations]
            change += [sign * losses[piece.species] @ piece.nodes for piece in closed]
            parts += [np.abs(losses[piece.species]) @ piece.nodes for piece in closed]
    changes, scales = total(changes), total(gross).max(axis=0)
    usable = np.isfinite(scales)
    scales = np.where(scales[usable] > 0, scales[usable], 1.0)
    _, values, rows = np.linalg.svd(changes[:, usable] / scales)
    rows = rows[values <= _ROUNDING]
    found = np.zeros((len(rows), len(closed)))
    found[:, usable] = np.where(np.abs(rows) > 1e-9, rows, 0) / scales
    return found / np.abs(found).max(axis=1, keepdims=True, initial=0)
