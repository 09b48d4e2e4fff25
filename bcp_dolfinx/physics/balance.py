"""Where the scalar goes in each substep, read off the discrete equation itself.

What leaves through a boundary value is the residual at the nodes that it holds. Every other amount
is the residual of some term, summed with weights. So the accounts close to rounding whenever the
scheme conserves, and each has exact derivatives.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.derivatives import Duals
from bcp_dolfinx.engine.rules import Substep
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.physics.correction import UnconstrainedOutflow
from bcp_dolfinx.physics.darcy.exchange import Exchange
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.terms.advection import carried_out
from bcp_dolfinx.problem import is_zero
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.operators import Operators


class Outlet(NamedTuple):
    """Where a species may leave: rows of the boundary, wells, and a negative recharge."""

    rows: Indices = np.zeros(0, int)
    wells: Sequence[int] = ()
    recharge: bool = False


def outlets(domain: Domain) -> dict[str, Outlet]:
    """All the parts of a balance, by name."""
    problem, found = domain.problem, {p.name: Outlet(p.rows) for p in boundary_parts(domain)}
    for k, well in enumerate(problem.well):
        found[well.name + ", the well" * (well.name in found)] = Outlet(wells=[k])
    if not is_zero(problem.flow.recharge):
        found["recharge" + "'" * ("recharge" in found)] = Outlet(recharge=True)
    return found


class _Share(NamedTuple):
    """A term, and for each account the weights with which its residual counts."""

    term: Term
    instant: Instant
    weights: sp.csr_array


class Balance:
    """The rates of one species, as this rank's parts. Collective in space.

    For K outlets, or sets of boundary rows, there are 2K + 3 accounts: what leaves through each,
    the part of that which the flow carries, the sources, the storage and the effect of transport.
    """

    def __init__(self, equation: Equation, sets: Sequence[Outlet | Indices]) -> None:
        self._operators, self._domain = equation.operators, equation.domain
        self._outlets = [one if isinstance(one, Outlet) else Outlet(one) for one in sets]
        self._sets = [one.rows for one in self._outlets]
        self._clock, data = equation.symbols.clock, equation.data
        domain, count, substeps = self._domain, len(sets), self._clock.substeps
        size = 2 * count + 3
        leaving, carried = np.eye(size, count), np.eye(size, count, -count)
        ones = sp.csr_array(np.ones((1, len(data.fixed))))
        sources, storage, transport = (sp.csr_array(e[:, None]) @ ones for e in np.eye(size)[-3:])
        of_role = {"source": -sources, "storage": storage, "transport": transport}
        prescribed = -sp.csr_array(leaving) @ self._shares(domain.conditions == "value")

        def through(rows: Indices) -> sp.csr_array:
            return sp.csr_array(leaving) @ self._shares(np.isin(np.arange(len(domain.entry)), rows))

        self._terms = [
            _Share(
                entry.term,
                entry.instant,
                prescribed
                + (of_role[entry.role] if entry.facets is None else through(entry.facets)),
            )
            for entry in equation.entries
        ]
        is_explicit = self._clock.rule.is_explicit and equation.exchange is None
        instant: Instant = "start" if is_explicit else "stage"
        for term, weights in self._outflows(equation) if equation.is_carried else ():
            term = equation.coefficients.capacity.times(term)
            self._terms.append(_Share(term, instant, sp.csr_array(leaving + carried) @ weights))
        self._loads = np.zeros((len(substeps), size))
        for supply in data.supplies:
            weights = (-through(supply.rows) if supply.is_flux else sources) - prescribed
            loads = data.loads.rows if len(data.supplies) == 1 else supply.loads
            for run in runs(substeps):
                rows = slice(run.start - substeps.start, run.stop - substeps.start)
                self._loads[rows] += loads(run) @ weights.T

    def keep_only(self, account: int) -> None:
        """Forget the others, so that the terms which serve only them are never evaluated."""
        narrowed = (one._replace(weights=one.weights[[account]]) for one in self._terms)
        self._terms = [t for t in narrowed if self._operators.grid.sum_in_space(t.weights.nnz)]
        self._loads = self._loads[:, [account]]
        self._tests = [one.weights.toarray()[0] for one in self._terms]

    def rates(self, span: Span, substep: Substep) -> Floats:
        rates: Floats = self._loads[substep.number - self._clock.substeps.start].copy()
        for at, (term, _, weights) in self._moments(span, substep):
            term.add_residual(at, 1.0, residual := np.zeros(weights.shape[1]))
            rates += weights @ residual
        return rates

    def add_derivative(self, span: Span, substep: Substep, factor: float, duals: Duals) -> None:
        """Of the one account kept."""
        for (at, one), test in zip(self._moments(span, substep), self._tests, strict=True):
            for name in sorted(filter(span.system.varies, one.term.reads)):
                one.term.add_transposed(at, name, test, factor, duals.of(at, name))

    def _moments(self, span: Span, substep: Substep) -> list[tuple[Moment, _Share]]:
        moments = {one.instant: span.during(substep, one.instant) for one in self._terms}
        return [(moments[one.instant], one) for one in self._terms]

    def _outflows(self, equation: Equation) -> list[tuple[Term, sp.csr_array]]:
        if equation.exchange is not None:
            return list(self._with_water(equation.exchange))
        domain, found = self._domain, list[tuple[Term, sp.csr_array]]()
        if domain.unconstrained.any():
            outflow = UnconstrainedOutflow(equation.name, self._operators)
            found.append((outflow, self._shares(domain.unconstrained)))
        ones = sp.csr_array(np.ones((1, len(self._operators.part))))
        for column, rows in zip(np.eye(len(self._sets)), self._sets, strict=True):
            for form in carried_out(equation.symbols, rows[domain.through_flow[rows]]):
                weights = sp.csr_array(column[:, None]) @ ones
                found.append((FormTerm(equation.symbols, form), weights))
        return found

    def _with_water(self, exchange: Exchange) -> Iterator[tuple[Term, sp.csr_array]]:
        domain, ones = self._domain, sp.csr_array(np.ones((1, len(self._operators.part))))
        if (heads := domain.through_flow & (domain.pressure_entry >= 0)).any():
            yield exchange.leaving_by_heads(), self._shares(heads)
        for column, outlet in zip(np.eye(len(self._sets)), self._outlets, strict=True):
            terms = [*exchange.leaving_by_inlets(outlet.rows)]
            terms += exchange.leaving_by_wells(outlet.wells) if outlet.wells else []
            terms += [exchange.leaving_by_recharge()] if outlet.recharge else []
            yield from ((term, sp.csr_array(column[:, None]) @ ones) for term in terms)

    def _shares(self, facets: Mask) -> sp.csr_array:
        return shares(self._operators, facets, self._sets)


def shares(operators: Operators, facets: Mask, sets: Sequence[Indices]) -> sp.csr_array:
    """For each set of boundary rows, its share of these facets round each node."""
    domain, part = operators.domain, operators.part
    rows = np.flatnonzero(facets)
    nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[rows])]
    facet, mine = np.broadcast_to(rows[:, None], nodes.shape)[nodes >= 0], nodes[nodes >= 0]
    areas = domain.facet_measures[facet]
    shares = areas / np.bincount(mine, areas, len(part))[mine]
    by_facet = sp.csr_array((shares, (facet, mine)), (len(facets), len(part)))
    members = np.array([np.isin(np.arange(len(facets)), rows) for rows in sets], float)
    return sp.csr_array(members.reshape(len(sets), len(facets))) @ by_facet
