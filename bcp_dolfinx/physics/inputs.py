"""Inputs that depend on unknowns: formulas at some points, and linear combinations."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import STEP_TIME, Input
from bcp_dolfinx.engine.values import Moment


class Argument(NamedTuple):
    """What a word of a formula stands for."""

    name: str
    interpolation: sp.csr_array | Indices | None
    """To the formula's points: a matrix, some entries, or None for one number."""

    def of(self, values: Floats) -> Floats:
        if isinstance(self.interpolation, sp.csr_array):
            return np.asarray(self.interpolation @ values)
        return values if self.interpolation is None else values[self.interpolation]

    def add_transposed(self, dual: Floats, out: Floats) -> None:
        if isinstance(self.interpolation, sp.csr_array):
            out += self.interpolation.T @ dual
        elif self.interpolation is None:
            out += dual.sum()
        else:
            out[self.interpolation] += dual


class Piece(NamedTuple):
    """A formula on some of an input's entries."""

    entries: Indices | slice
    value: Callable[[float, Mapping[str, Floats]], Floats]
    partials: Callable[[float, Mapping[str, Floats]], Mapping[str, Floats]]
    arguments: Mapping[str, Argument]


class FormulaInput(Input):
    """Formulas in fields and variables, evaluated and differentiated point by point.

    Args:
        time: the name of the time that they read, if any does.
    """

    def __init__(self, name: str, size: int, pieces: Sequence[Piece], time: str | None) -> None:
        self.name, self.size, self.pieces = name, size, list(pieces)
        names = [argument.name for piece in pieces for argument in piece.arguments.values()]
        self.reads = frozenset([*names, *filter(None, [time])])
        self._version: Hashable = None
        self.time_of: Callable[[Moment], float] = attrgetter(
            "substep.step_time" if time == STEP_TIME else "time"
        )

    def value(self, at: Moment) -> Floats:
        out = np.zeros(self.size)
        for piece in self.pieces:
            out[piece.entries] += piece.value(*self._words(piece, at))
        return out

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        out = np.zeros(self.size)
        for entries, argument, partial in self._partials(at):
            if (change := tangents.of(at, argument.name)) is not None:
                out[entries] += partial * argument.of(change)
        return out

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        for entries, argument, partial in self._partials(at):
            if at.span.system.varies(argument.name):
                argument.add_transposed(partial * dual[entries], duals.of(at, argument.name))

    def slope(self, at: Moment, field: str) -> Floats:
        """Only for formulas at the field's own nodes."""
        out = np.zeros(self.size)
        for entries, argument, partial in self._partials(at):
            if argument.name == field:
                out[entries] += partial
        return out

    def _words(self, piece: Piece, at: Moment) -> tuple[float, dict[str, Floats]]:
        return self.time_of(at), {
            word: one.of(at[one.name]) for word, one in piece.arguments.items()
        }

    def _partials(self, at: Moment) -> list[tuple[Indices | slice, Argument, Floats]]:
        if (version := at.versions(self.reads)) != self._version:
            self._version, self._kept = version, []
            for piece in (piece for piece in self.pieces if piece.arguments):
                partials = piece.partials(*self._words(piece, at))
                self._kept += [
                    (piece.entries, argument, _finite(partials[word]))
                    for word, argument in piece.arguments.items()
                ]
        return self._kept


def _finite(slopes: Floats) -> Floats:
    """A root has no slope at zero."""
    return slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0, neginf=0)


class LinearMap(NamedTuple):
    """A matrix that is known only by its products."""

    apply: Callable[[Floats], Floats]
    apply_transposed: Callable[[Floats], Floats]

    def __matmul__(self, x: Floats) -> Floats:
        return self.apply(x)

    @property
    def T(self) -> "LinearMap":
        return LinearMap(self.apply_transposed, self.apply)


class Combination(Input):
    """Σ A_name name, where each A is a matrix, a `LinearMap`, or None for the identity."""

    def __init__(self, name: str, size: int, parts: Mapping[str, Any]) -> None:
        self.name, self.size, self.parts, self.reads = name, size, dict(parts), frozenset(parts)

    def value(self, at: Moment) -> Floats:
        total = self._sum(at.__getitem__)
        # A field's row is overwritten when its segment is.
        return (
            total.copy()
            if len(self.parts) == 1 and at.span.system.reads_fields(self.name)
            else total
        )

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        return self._sum(lambda name: tangents.of(at, name))

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        for name, matrix in self.parts.items():
            if at.span.system.varies(name):
                share = dual if matrix is None else matrix.T @ dual
                duals.of(at, name)[:] += share

    def slope(self, at: Moment, field: str) -> float:
        assert self.parts[field] is None
        return 1.0

    def _sum(self, get: Callable[[str], Floats | None]) -> Floats:
        total = None
        for name, matrix in self.parts.items():
            if (values := get(name)) is not None:
                values = values if matrix is None else matrix @ values
                total = values if total is None else total + values
        return np.zeros(self.size) if total is None else total
