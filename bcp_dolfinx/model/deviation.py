"""The values of a name through time, less any target: what most functionals measure."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.step_data import StepData, Tabulator
from bcp_dolfinx.engine.system import TIME
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.model.functional import StepWeights
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field, names_of
from bcp_dolfinx.space.samples import Samples


class Deviation:
    """A nodal field or input less a `target`, which counts at some `nodes`."""

    def __init__(
        self,
        symbols: Symbols,
        table: Tabulator,
        name: str,
        target: Field | None = None,
        nodes: Indices | slice = slice(None),
    ) -> None:
        self._table, self._nodes, self._target, self.name = table, nodes, target, name
        if target is not None and names_of(target):
            size, chosen = len(symbols.operators.part), np.arange(len(table.points))[nodes]
            pieces = [(target, Samples.at_nodes(symbols.operators, chosen), chosen)]
            wanted = symbols.formula_input(symbols.key_of(target), size, pieces).name
            parts = {name: None, wanted: -sp.eye_array(size)}
            self.name = symbols.add(Combination(f"{name} less {wanted}", size, parts))
            self._target = None
        self._is_species = self.name in symbols.species
        self.is_stepwise = not symbols.sources(self.name) <= {*symbols.species, TIME}
        """Whether it depends on what is held over each step."""
        self._targets: dict[range, StepData] = {}

    def prepare(self, rule: Sequence[StepWeights]) -> Sequence[StepWeights]:
        """Tabulate the target for a rule in time, and so find out now if it is not finite."""
        for weights in rule:
            self.target(weights)
        return rule

    def target(self, weights: StepWeights) -> StepData | None:
        """If it is known."""
        if self._target is not None and weights.steps not in self._targets:
            table = self._table.at_steps(self._target, weights.steps, self._nodes)
            self._targets[weights.steps] = table
        return self._targets.get(weights.steps)

    def rows(self, span: Span, weights: StepWeights, run: range) -> Floats:
        if self._is_species:
            rows = span.rows[self.name][weights.rows(span, run)]
        else:
            rows = np.array([at[self.name] for at in weights.moments(span, run)])
        if (target := self.target(weights)) is None:
            return np.ascontiguousarray(rows)
        if isinstance(self._nodes, slice):
            return rows - target.rows(run)
        rows = rows.copy()
        rows[:, self._nodes] -= target.rows(run)
        return rows

    def changes(self, span: Span, tangents: Tangents, weights: StepWeights, run: range) -> Floats:
        if self._is_species:
            return np.ascontiguousarray(tangents.rows[self.name][weights.rows(span, run)])
        found = ((at, tangents.of(at, self.name)) for at in weights.moments(span, run))
        return np.array([0 * at[self.name] if change is None else change for at, change in found])

    def add_duals(
        self, span: Span, duals: Duals, weights: StepWeights, run: range, rows: Floats
    ) -> None:
        if self._is_species:
            duals.rows[self.name][weights.rows(span, run)] += rows
        elif span.system.varies(self.name):
            for at, row in zip(weights.moments(span, run), rows, strict=True):
                duals.of(at, self.name)[:] += row
