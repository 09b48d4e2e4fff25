"""Where the wells put their water: smooth patterns at the nodes, each with the total 1."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import Input
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.samples import Samples, at_point


def numbers(s: Symbols, key: str, fields: Sequence[Field], points: Floats | None = None) -> str:
    """The name of a new input with an entry for each field, taken at a point of its own."""
    points = np.zeros((len(fields), s.operators.dimension)) if points is None else points
    one, node = np.ones((1, 1)), np.zeros((1, 1), int)
    pieces = [
        (field, Samples(points[k : k + 1], node, 1, one, one), slice(k, k + 1))
        for k, field in enumerate(fields)
    ]
    return s.formula_input(key, len(fields), pieces).name


class Pattern(NamedTuple):
    """The density of one well at the nodes where it has any."""

    nodes: Indices
    density: Floats
    slopes: Floats
    """(nodes, 2d): by the two ends of the screen."""


class Wells:
    """The density is (1 - r²)³, for the distance r from the screen in units of the radius.

    Along each axis the radius is at least the extent of the coarse cells round a node, so that a
    well meets some nodes wherever it stands. Collective.

    Args:
        weights: dual. A density times these is a well's share at each node.
        pieces: the connected piece of the fluid at each node.

    Attributes:
        starts: (wells, 2, d): the ends of each screen at the start.
        moving: by the index of each well that moves, the input that has its ends.
        pieces: that in which each well stands.
    """

    def __init__(self, s: Symbols, weights: Floats, pieces: Indices) -> None:
        self._operators, self._entries, self.weights = s.operators, s.problem.well, weights
        self._piece_of_node, self._extents = pieces, _extents(s.operators)
        d, together = s.operators.dimension, s.operators.grid.ranks.watch.together
        is_periodic = [axis in s.problem.mesh.periodic for axis in "xyz"[:d]]
        self._periods = np.ptp(s.domain.mesh.bounds, axis=0) * is_periodic
        self.starts, self.moving = np.zeros((len(self._entries), 2, d)), dict[int, str]()
        self.pieces = np.zeros(len(self._entries), int)
        self._kept: dict[int, tuple[Hashable, Pattern]] = {}
        for k in range(len(self._entries)):
            with together():
                self._place(s, k)
            with together():
                self._find_piece(k)
        count, size = len(self._entries), len(weights)
        fixed = {k: self._pattern(k, self.starts[k]) for k in range(count) if k not in self.moving}
        lengths = [len(fixed[k].nodes) if k in fixed else 0 for k in range(count)]
        entries = (
            np.concatenate([np.zeros(0), *(one.density for one in fixed.values())]),
            np.concatenate([np.zeros(0, int), *(one.nodes for one in fixed.values())]),
            np.cumsum([0, *lengths]),
        )
        self.densities = sp.csr_array(entries, (count, size))
        """A row for each well, which is empty if it moves."""

    def __len__(self) -> int:
        return len(self._entries)

    def pattern(self, at: Moment, k: int) -> Pattern:
        """Of a well that moves. Collective in space."""
        version = at.version(self.moving[k])
        if k not in self._kept or self._kept[k][0] != version:
            self._kept[k] = version, self._pattern(k, at[self.moving[k]].reshape(2, -1))
        return self._kept[k][1]

    def _place(self, s: Symbols, k: int) -> None:
        well, d, key = self._entries[k], s.operators.dimension, f"well.{k}"
        ends = [*well.at, *(well.to or well.at)]
        if len(ends) != 2 * d:
            raise InputError(f"{key}.at: needs {d} coordinates, as the mesh has")
        name = numbers(s, f"{key}.at", ends)
        self.starts[k] = s.at_rest(time=s.clock.centre_time(1))[name].reshape(2, d)
        if s.sources(name):
            self.moving[k] = name
        at_point(s.operators, self.starts[k, 0].tolist(), key)
        if well.to is not None:
            try:
                at_point(s.operators, self.starts[k, 1].tolist(), key)
            except InputError as error:
                raise InputError(str(error).replace(".at:", ".to:")) from None

    def _find_piece(self, k: int) -> None:
        nodes, bump, _ = self._bump(k, self.starts[k])
        count = self._operators.grid.max_in_space(self._piece_of_node.max(initial=0)) + 1
        shares = np.bincount(
            self._piece_of_node[nodes].clip(0), self.weights[nodes] * bump, int(count)
        )
        shares = self._operators.grid.sum_in_space(shares)
        if not shares.any():
            raise InputError(f"well.{k}.at: {show_point(self.starts[k, 0])} lies in a solid")
        self.pieces[k] = shares.argmax()

    def _bump(self, k: int, ends: Floats) -> Pattern:
        radii = np.maximum(self._extents, self._entries[k].radius or 0.0)
        offsets = self._operators.part.points - ends.mean(axis=0)
        if self._periods.any():
            offsets -= self._periods * np.round(offsets / np.where(self._periods, self._periods, 1))
        nodes = np.flatnonzero((np.abs(offsets) < radii + np.ptp(ends, axis=0) / 2).all(axis=1))
        radii, screen = radii[nodes], (ends[1] - ends[0]) / radii[nodes]
        offsets = offsets[nodes] / radii + screen / 2
        along = np.vecdot(offsets, screen) / np.vecdot(screen, screen).clip(1e-300)
        along = along.clip(0, 1)[:, None]
        offsets -= along * screen
        room = (1 - np.vecdot(offsets, offsets)).clip(0)
        slopes = 6 * room[:, None] ** 2 * offsets / radii
        return Pattern(nodes, room**3, np.hstack([(1 - along) * slopes, along * slopes]))

    def _pattern(self, k: int, ends: Floats) -> Pattern:
        """NaN for a well that has left the fluid, from which a search then steps back."""
        nodes, bump, slopes = self._bump(k, ends)
        mine = (self._piece_of_node[nodes] == self.pieces[k]) & (bump > 0)
        nodes, both = nodes[mine], np.c_[bump, slopes][mine]
        totals = self._operators.grid.sum_in_space(self.weights[nodes] @ both)
        if not totals[0] > 0:
            nowhere = np.full((len(self.weights), both.shape[1]), np.nan)
            return Pattern(np.arange(len(nowhere)), nowhere[:, 0], nowhere[:, 1:])
        density = both[:, 0] / totals[0]
        return Pattern(nodes, density, (both[:, 1:] - np.outer(density, totals[1:])) / totals[0])


class Spread(Input):
    """Σ amount × density over some wells, from an input with an amount for every well."""

    def __init__(self, name: str, wells: Wells, amounts: str, chosen: Sequence[int]) -> None:
        self.name, self.size, self._wells, self._amounts = name, len(wells.weights), wells, amounts
        is_chosen = np.isin(np.arange(len(wells)), chosen)
        self._fixed = sp.csr_array(sp.diags_array(1.0 * is_chosen) @ wells.densities)
        self._moving = {k: ends for k, ends in wells.moving.items() if is_chosen[k]}
        self.reads = frozenset([amounts, *self._moving.values()])

    def value(self, at: Moment) -> Floats:
        return self._spread(at, at[self._amounts])

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        change = tangents.of(at, self._amounts)
        out = np.zeros(self.size) if change is None else self._spread(at, change)
        for k, ends in self._moving.items():
            if (change := tangents.of(at, ends)) is not None:
                nodes, _, slopes = self._wells.pattern(at, k)
                out[nodes] += at[self._amounts][k] * (slopes @ change)
        return out

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        by_amount, varies = self._fixed @ dual, at.span.system.varies
        for k, ends in self._moving.items():
            nodes, density, slopes = self._wells.pattern(at, k)
            by_amount[k] += dual[nodes] @ density
            if varies(ends):
                duals.of(at, ends)[:] += at[self._amounts][k] * (dual[nodes] @ slopes)
        if varies(self._amounts):
            duals.of(at, self._amounts)[:] += by_amount

    def _spread(self, at: Moment, amounts: Floats) -> Floats:
        out: Floats = amounts @ self._fixed
        for k in self._moving:
            nodes, density, _ = self._wells.pattern(at, k)
            out[nodes] += amounts[k] * density
        return out


class PositivePart(Input):
    """max(sign × rate, 0) for each well, times any factor.

    `slopes_at_rest` are those of max(rate, 0) where a rate is exactly 0.
    """

    def __init__(
        self, name: str, rates: str, sign: int, slopes_at_rest: Floats, factor: str | None = None
    ) -> None:
        self.name, self.size, self._rates, self._sign = name, len(slopes_at_rest), rates, sign
        self._at_rest = slopes_at_rest if sign > 0 else 1 - slopes_at_rest
        self._factor, self.reads = factor, frozenset(filter(None, [rates, factor]))

    def value(self, at: Moment) -> Floats:
        return np.asarray(self._partials(at)[self._rates] * at[self._rates])

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        changes = ((slope, tangents.of(at, name)) for name, slope in self._partials(at).items())
        return sum((a * b for a, b in changes if b is not None), np.zeros(self.size))

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        for name, slope in self._partials(at).items():
            if at.span.system.varies(name):
                duals.of(at, name)[:] += slope * dual

    def _partials(self, at: Moment) -> dict[str, Floats]:
        rates = self._sign * at[self._rates]
        slopes = self._sign * np.heaviside(rates, self._at_rest)
        if self._factor is None:
            return {self._rates: slopes}
        return {self._rates: slopes * at[self._factor], self._factor: rates.clip(0)}


class Product(Term):
    """Of some weights and two nodal names, node by node."""

    def __init__(self, weights: Floats, first: str, second: str) -> None:
        self._weights, self._other = weights, {first: second, second: first}
        self._first, self.reads = first, frozenset(self._other)

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self.add_tangent(at, self._first, at[self._first], factor, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        out += factor * self._weights * at[self._other[name]] * direction

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        self.add_tangent(at, name, p, factor, out)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        diagonal = self._weights * at[self._other[name]]
        nodes = np.flatnonzero(diagonal)
        return sp.csr_array((diagonal[nodes], (nodes, nodes)), (len(diagonal),) * 2)


def _extents(operators: Operators) -> Floats:
    """(nodes, d): the largest of the coarse cells round each node, along each axis."""
    domain = operators.domain
    sizes, found = np.ptp(domain.mesh.points[domain.mesh.cells], axis=1), []
    for values, ranks in (np.unique(axis, return_inverse=True) for axis in sizes.T):
        found.append(values[domain.levels.highest_at_nodes(ranks, 0)[operators.part.keys]])
    return np.column_stack(found)
