"""A species' equation in the spectral basis, as the balance and the check see it.

The steps are taken by `steppers`. Transport moves nothing in or out of a box, and so has no entry.
"""

from collections.abc import Callable, Collection, Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import Field, rate_of
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.stability import Flow, Stability
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entry
from bcp_dolfinx.space.patterns import SCALAR
from bcp_dolfinx.spectral.operators import SpectralOperators
from bcp_dolfinx.spectral.species import Species


class SpectralEquation(Equation):
    def _entries(self, given: Context) -> list[Entry]:
        self.species = Species(self.symbols, given)
        storage = MatrixTerm({rate_of(self.name): self.species.storage * self.operators.mass})
        entries = [Entry("storage", storage, is_bounded=True)]
        if self.species.reads or self.problem.equation.reaction != 0:
            entries.append(Entry("source", _Sources(self), is_bounded=True))
        return entries

    @cached_property
    def field(self) -> Field:
        """It reads all species, so that they form one block."""
        reads = _Reads([*self.symbols.species, VELOCITY, *self.species.reads])
        layout = SCALAR, len(self.unknowns), self.symbols.clock
        held = np.zeros(0, dtype=int), None
        return Field(self.name, *layout, [(reads, "stage")], *held, self.data.initial_input)

    def singularity_test(self) -> Callable[[sp.csr_array], bool] | None:
        return None


class SpectralStability(Stability):
    """Substeps keep any flow stable."""

    def steps_needed(self, v: Flow) -> float:
        return 0

    def forecasts(self, v: Flow) -> list[str]:
        return []


class _Reads(MatrixTerm):
    def __init__(self, names: Iterable[str]) -> None:
        super().__init__({})
        self.reads = frozenset(names)


class _Sources(Term):
    """The reaction, less the source that depends on unknowns.

    Over a step that is what the known source does not account for. Only the total is meaningful.
    """

    def __init__(self, equation: SpectralEquation) -> None:
        assert isinstance(equation.operators, SpectralOperators)
        self._equation, self._species, name = equation, equation.species, equation.name
        self._operators, self._is_steady = equation.operators, equation.problem.time.steady
        self._storage = self._species.storage * equation.operators.weights
        self.reads = self._species.reads | ({name} if equation.problem.equation.reaction else set())

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        species, operators = self._species, self._operators
        if not self._is_steady:
            load = self._equation.data.loads.row(at.substep.number)
            out += factor * (load - self._storage * at[rate_of(species.name)])
            return
        self.add_tangent(at, species.name, at[species.name], factor, out)
        if species.formula is not None:
            named = {name: operators.on_grid(at[name]) for name in species.reads}
            source = operators.from_grid(species.formula.value(0.0, named))
            out -= factor * operators.weights * source

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        """Of the reaction alone, which tells whether anything fixes the level of a steady state."""
        if name == self._species.name:
            rates = self._operators.from_grid(np.asarray(self._species.reaction(1)).reshape(-1))
            out += factor * self._storage * rates * direction

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        raise NotImplementedError(name)

    def derivative_reads(self, name: str) -> frozenset[str]:
        return self._species.reads

    def vanishes_with(self, names: Collection[str]) -> bool:
        return not self._species.reads
