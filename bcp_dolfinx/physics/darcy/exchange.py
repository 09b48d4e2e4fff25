"""What water brings to a species and takes from it, at wells, heads, inlets and by recharge.

With the head's own quadrature, ∫ u·∇y is the head's equation tested with y. So it equals
Σ (Q_i - W_i) y_i, for the water Q that leaves at given heads and the supply W. The terms here add
W⁺ (y - y_W) and Q⁻ (y - inflow) at the same nodes, and the balance then closes to rounding.
"""

from collections.abc import Collection, Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.term import MatrixTerm, Pairs, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.physics.darcy.aquifer import Aquifer
from bcp_dolfinx.physics.darcy.law import boundary_input, entries_at_nodes, facet_measure
from bcp_dolfinx.physics.darcy.wells import Product, numbers
from bcp_dolfinx.physics.facet_data import on_facets
from bcp_dolfinx.physics.form_term import FormTerm, as_term
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Formula, as_field, is_zero
from bcp_dolfinx.space.forms import Expression


class Exchange:
    """Of one species, without its capacity. Collective in space."""

    def __init__(self, s: Symbols, aquifer: Aquifer) -> None:
        self._symbols, self.aquifer, self._head = s, aquifer, aquifer.head

    def entering(self) -> Iterator[Term]:
        """The rates at which incoming water replaces the species, but for recharge."""
        s, head, wells = self._symbols, self._head, range(len(self.aquifer.wells))
        if wells:
            yield from self._at_wells(1, wells)
        if (head.facets & (s.domain.conditions == "inflow")).any():
            yield self._through_heads(False)
        for form in self._through_inlets(np.flatnonzero(s.domain.through_flow), False):
            yield FormTerm(s, form)

    def recharged(self, sign: int) -> Expression:
        """The water that recharge adds, or that it takes."""
        return ufl.max_value(sign * self._head.recharge, 0)

    def injected(self, at: Moment) -> Floats:
        """The values of the species in the water that wells and recharge add at a moment."""
        s, rates = self._symbols, at[self.aquifer.rates.acting]
        brought = 0 * rates if self._brought is None else at[self._brought]
        clean = [] if is_zero(s.problem.flow.recharge) else [0.0]
        return np.append(brought[rates > 0] / rates[rates > 0], clean)

    def leaving_by_recharge(self) -> Term:
        s = self._symbols
        return as_term(s, self.recharged(-1) * s.state * s.assembler.test * self._head.dx)

    def leaving_by_wells(self, chosen: Sequence[int]) -> Iterator[Term]:
        """Terms whose sum over the nodes is what leaves, less what enters."""
        return self._at_wells(-1, chosen)

    def leaving_by_inlets(self, rows: Indices) -> Iterator[Term]:
        return (FormTerm(self._symbols, form) for form in self._through_inlets(rows, True))

    def leaving_by_heads(self) -> Term:
        return self._through_heads(True)

    def _at_wells(self, sign: int, chosen: Sequence[int]) -> Iterator[Term]:
        aquifer, weights = self.aquifer, self.aquifer.wells.weights
        water = aquifer.spread(aquifer.pumped(sign), chosen)
        yield Product(weights, self._symbols.name, water)
        if self._brought is not None:
            yield MatrixTerm({aquifer.spread(self._brought, chosen): sp.diags_array(-weights)})

    @cached_property
    def _brought(self) -> str | None:
        """The name of the input with each well's injection times its `inflow`."""
        s, wells = self._symbols, self.aquifer.wells
        fields = [as_field(well.inflow or 0.0) for well in s.problem.well]
        for k in wells.moving:
            if not isinstance(field := fields[k], Formula) or field.variables - {"t"}:
                raise InputError(f"well.{k}.inflow: must not vary in space, since the well moves")
        if all(map(is_zero, fields)):
            return None
        return self.aquifer.pumped(1, numbers(s, "well.inflow", fields, wells.starts.mean(axis=1)))

    def _through_heads(self, with_outflow: bool) -> Term:
        s, head = self._symbols, self._head
        is_inlet = head.facets & (s.domain.conditions == "inflow")
        entries = entries_at_nodes(s, np.where(is_inlet, s.domain.entry, -1))[head.prescribed]
        inflow = boundary_input(s, "inflow", entries, head.prescribed)
        return _ThroughHeads(s, self.aquifer, inflow, (entries >= 0).astype(float), with_outflow)

    def _through_inlets(self, rows: Indices, with_outflow: bool) -> Iterator[ufl.Form]:
        s, domain = self._symbols, self._symbols.domain
        for moved, water, _ in self._head.entering:
            moved = np.intersect1d(moved, rows)
            for index in np.unique(domain.entry[moved]).tolist():
                some = moved[domain.entry[moved] == index]
                rate = -water * s.state if with_outflow else 0
                if index >= 0 and (inflow := s.problem.boundary[index].inflow) is not None:
                    all_rows = np.flatnonzero(domain.through_flow & (domain.entry == index))
                    value = on_facets(s, inflow, all_rows, as_state=True)
                    rate += ufl.max_value(water, 0) * (s.state - value)
                if rate != 0:
                    yield rate * s.assembler.test * facet_measure(s, some)


class _ThroughHeads(Term):
    """r g at the nodes with a given head, where the head's residual r is the water that enters.

    g is y - inflow where water enters an inlet, and otherwise 0; `with_outflow`, less y.
    """

    def __init__(
        self, s: Symbols, aquifer: Aquifer, inflow: str, inlets: Floats, with_outflow: bool
    ) -> None:
        self._field, self._inflow, self._inlets, self._out = s.name, inflow, inlets, with_outflow
        self._terms, self._nodes = aquifer.terms, aquifer.head.prescribed
        self._unknowns, self._size = s.operators.unknowns.take(self._nodes), len(s.operators.part)
        self._of_water = frozenset().union(*(term.reads for term in self._terms))
        self._has_inflow = bool(s.inputs[inflow].reads)
        self.reads = self._of_water | {s.name, inflow}
        self._version: Hashable = None

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        out[self._nodes] += factor * self._water(at)[0] * self._carried(at)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name in (self._field, self._inflow):
            change = direction[self._nodes] if name == self._field else direction
            out[self._nodes] += factor * self._slope(at, name) * change
        for term in self._reading(name):
            term.add_tangent(at, name, direction, factor, change := np.zeros(self._size))
            out[self._nodes] += change[self._nodes] * self._carried(at)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        self.add_transposed_sum(name, [(at, p)], factor, out)

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        for at, p in pairs if name in (self._field, self._inflow) else ():
            entries = self._nodes if name == self._field else slice(None)
            out[entries] += factor * self._slope(at, name) * p[self._nodes]
        if name not in self._of_water:
            return
        first, last = (pairs[k][0].versions(self._of_water) for k in (0, -1))
        for some in [pairs] if first == last else [[pair] for pair in pairs]:
            test, enters = np.zeros(self._size), self._water(some[0][0])[1]
            test[self._nodes] = sum(self._carried(at, enters) * p[self._nodes] for at, p in some)
            for term in self._reading(name):
                term.add_transposed(some[0][0], name, test, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name == self._field:
            values[pattern.slots(self._nodes, self._nodes)] += self._slope(at, name)
        for term in self._reading(name):
            term.add_jacobian(at, name, 0.0, pattern, own := np.zeros(len(values)))
            scales = np.zeros(self._size)
            scales[self._nodes] = self._carried(at)
            values += scales[pattern.rows] * own

    def derivative_reads(self, name: str) -> frozenset[str]:
        return self.reads if name in self._of_water else self._of_water

    def vanishes_with(self, names: Collection[str]) -> bool:
        return self._field in names and not self._has_inflow

    def _reading(self, name: str) -> list[Term]:
        return [term for term in self._terms if name in term.reads]

    def _carried(self, at: Moment, enters: Floats | None = None) -> Floats:
        y, inflow = at[self._field][self._nodes], at[self._inflow] if self._has_inflow else 0
        enters = self._water(at)[1] if enters is None else enters
        return np.asarray(enters * (y - inflow) - self._out * y)

    def _slope(self, at: Moment, name: str) -> Floats:
        water, enters = self._water(at)
        return water * (enters - self._out if name == self._field else -enters)

    def _water(self, at: Moment) -> tuple[Floats, Floats]:
        """This rank's part of r, and 1 where the whole of it enters an inlet."""
        if (version := at.versions(self._of_water)) != self._version:
            total = np.zeros(self._size)
            for term in self._terms:
                term.add_residual(at, 1.0, total)
            whole = self._unknowns.assembled(water := total[self._nodes])
            self._version, self._kept = version, (water, self._inlets * np.heaviside(whole, 0.5))
        return self._kept
