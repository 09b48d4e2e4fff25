"""A term F of an equation Σ F = load: a function of the names that it reads, with derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern

type Pairs = Sequence[tuple[Moment, Floats]]
"""Moments, each with its adjoint."""


class Term(ABC):
    """Methods add to dual arrays. The defaults suit a term that is linear in each of its names."""

    reads: frozenset[str]

    @abstractmethod
    def add_residual(self, at: Moment, factor: float, out: Floats) -> None: ...

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        """The derivative by a name, times a direction."""
        self.add_residual(at.but({name: direction}), factor, out)

    @abstractmethod
    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        """The transposed derivative by a name, times p."""

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        """Likewise, summed over moments at which that name has one value."""
        reads = self.derivative_reads(name)
        for _, group in groupby(pairs, lambda pair: pair[0].versions(reads)):
            (at, p), *others = group
            self.add_transposed(at, name, sum((p for _, p in others), p), factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        """The derivative by a name, plus `shift` times that by its rate."""
        if name in self.reads:
            values += pattern.values_of(self.matrix(at, name))
        if shift and rate_of(name) in self.reads:
            values += shift * pattern.values_of(self.matrix(at, rate_of(name)))

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        """The derivative by a name. A term has either this or its own `add_jacobian`."""
        raise NotImplementedError(f"{type(self).__name__} has no matrix for {name}")

    def derivative_reads(self, name: str) -> frozenset[str]:
        """What its derivative by a name depends on. It is linear in the name if that is absent."""
        return self.reads - {name}

    def vanishes_with(self, names: Collection[str]) -> bool:
        """Whether it is zero when all of these are."""
        return not self.reads.isdisjoint(names)

    def plus_matrix(self, name: str, matrix: sp.csr_array) -> "Term | None":
        """The term plus `matrix` times a name, if it can include that at no cost."""
        return None


class MatrixTerm(Term):
    """Σ A_name name + b, for constant matrices."""

    def __init__(self, matrices: Mapping[str, sp.sparray], offset: Floats | None = None) -> None:
        self.matrices = {name: sp.csr_array(matrix) for name, matrix in matrices.items()}
        self.reads = frozenset(matrices)
        self.offset = offset if offset is not None and offset.any() else None
        self._values: dict[tuple[str, Pattern], Floats] = {}

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        for name, matrix in self.matrices.items():
            out += factor * (matrix @ at[name])
        if self.offset is not None:
            out += factor * self.offset

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        out += factor * (self.matrices[name] @ direction)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        out += factor * (self.matrices[name].T @ p)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        for read, factor in ((name, 1.0), (rate_of(name), shift)):
            if factor and read in self.matrices:
                if (read, pattern) not in self._values:
                    self._values[read, pattern] = pattern.values_of(self.matrices[read])
                values += factor * self._values[read, pattern]

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        return self.matrices[name]

    def derivative_reads(self, name: str) -> frozenset[str]:
        return frozenset()

    def vanishes_with(self, names: Collection[str]) -> bool:
        return self.offset is None and self.reads.issubset(names)
