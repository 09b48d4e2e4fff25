"""Where the scalar goes in each tick, read off the discrete equation itself.

What leaves through a boundary value is the residual at the nodes that it holds. Every other amount
is the residual of some term, summed with weights. So the accounts close to rounding whenever the
scheme conserves, and each has exact derivatives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.term import FormTerm, Term
from bcp_dolfinx.physics.carried import with_capacity
from bcp_dolfinx.physics.correction import LooseOutflow
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.given import Given
from bcp_dolfinx.physics.terms.advection import carried_out
from bcp_dolfinx.space.symbols import Moment


class _Posting(NamedTuple):
    """A term, and for each account the weights with which its residual counts."""

    term: Term
    explicit: bool
    weights: sp.csr_array


class Ledger:
    """Rates, as this rank's parts. Collective in space.

    For K sets of boundary rows there are 2K + 3 accounts: what leaves through each, the part of
    that which the flow carries, and then the sources, the storage and the net effect of transport.
    """

    def __init__(
        self, equation: Equation, given: Given, clock: Clock, sets: Sequence[Indices]
    ) -> None:
        self._operators, self._clock, self._sets = equation.operators, clock, sets
        domain, count = self._operators.domain, len(sets)
        self._size = 2 * count + 3
        leaving, carried = np.eye(self._size, count), np.eye(self._size, count, -count)
        ones = sp.csr_array(np.ones((1, len(given.fixed))))
        sources, storage, transport = (
            sp.csr_array(e[:, None]) @ ones for e in np.eye(self._size)[-3:]
        )
        of_role = {"source": -sources, "storage": storage, "transport": transport}
        held = -sp.csr_array(leaving) @ self._shares(domain.conditions == "value")

        def through(rows: Indices) -> sp.csr_array:
            return sp.csr_array(leaving) @ self._shares(np.isin(np.arange(len(domain.entry)), rows))

        self._postings = [
            _Posting(
                entry.term,
                entry.explicit,
                held + (of_role[entry.role] if entry.facets is None else through(entry.facets)),
            )
            for entry in equation.entries
        ]
        for term, weights in self._outflows(equation):
            term = with_capacity(term, equation.coefficients.capacity, self._operators)
            self._postings.append(_Posting(term, True, sp.csr_array(leaving + carried) @ weights))

        self._loads = np.zeros((len(clock.ticks), self._size))
        for supply in given.supplies:
            weights = (-through(supply.rows) if supply.is_flux else sources) - held
            loads = given.loads.rows if len(given.supplies) == 1 else supply.loads
            for ticks in runs(clock.ticks):
                rows = slice(ticks.start - clock.ticks.start, ticks.stop - clock.ticks.start)
                self._loads[rows] += loads(ticks) @ weights.T

    def keep_only(self, account: int) -> None:
        """Forget the others, so that the terms which serve only them are never evaluated."""
        narrowed = (p._replace(weights=p.weights[[account]]) for p in self._postings)
        self._postings = [p for p in narrowed if self._operators.grid.sum_in_space(p.weights.nnz)]
        self._loads = self._loads[:, [account]]
        self._tests = [posting.weights.toarray()[0] for posting in self._postings]

    def rates(self, tick: int, v: Floats, y: Floats, y_next: Floats) -> Floats:
        rates: Floats = self._loads[tick - self._clock.ticks.start].copy()
        for posting, at, _ in self._moments(tick, v, y, y_next):
            residual = np.zeros(len(y))
            posting.term.add_residual(at, 1.0, residual)
            rates += posting.weights @ residual
        return rates

    def add_derivative(
        self, tick: int, v: Floats, states: Floats, factor: float, out: Floats
    ) -> None:
        """Of the one account kept. `states` and `out` have the rows before and after the tick."""
        moments = self._moments(tick, v, *states)
        for (posting, at, theta), test in zip(moments, self._tests, strict=True):
            by_rate = factor * theta * self._clock.shift
            posting.term.add_transposed(at, test, factor * theta, by_rate, out[1])
            if by_rate or theta != 1:
                posting.term.add_transposed(at, test, factor * (1 - theta), -by_rate, out[0])

    def add_velocity_derivative(
        self, tick: int, v: Floats, states: Floats, factor: float, out: Floats
    ) -> None:
        moments = self._moments(tick, v, *states)
        for (posting, at, _), test in zip(moments, self._tests, strict=True):
            if posting.term.traits.moves:
                posting.term.add_velocity_adjoint([(at, test)], factor, out)

    def _moments(
        self, tick: int, v: Floats, y: Floats, y_next: Floats
    ) -> list[tuple[_Posting, Moment, float]]:
        """Each posting with the moment at which the scheme takes its term, and the θ of that."""
        clock = self._clock
        theta = clock.theta(tick)
        change = theta * (y_next - y)
        implicit = Moment(v, y + change, clock.shift * change, clock.time(tick))
        explicit = (
            (implicit._replace(state=y), 0.0) if clock.rule.is_explicit else (implicit, theta)
        )
        return [(p, *(explicit if p.explicit else (implicit, theta))) for p in self._postings]

    def _outflows(self, equation: Equation) -> list[tuple[Term, sp.csr_array]]:
        domain, found = self._operators.domain, list[tuple[Term, sp.csr_array]]()
        if domain.loose.any():
            found.append((LooseOutflow(self._operators), self._shares(domain.loose)))
        ones = sp.csr_array(np.ones((1, len(self._operators.part))))
        for column, rows in zip(np.eye(len(self._sets)), self._sets, strict=True):
            for form in carried_out(equation.symbols, rows[domain.passable[rows]]):
                found.append(
                    (FormTerm(equation.symbols, form), sp.csr_array(column[:, None]) @ ones)
                )
        return found

    def _shares(self, facets: Mask) -> sp.csr_array:
        """For each set, its share of these facets round each node."""
        domain, part = self._operators.domain, self._operators.part
        rows = np.flatnonzero(facets)
        nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[rows])]
        facet, mine = np.broadcast_to(rows[:, None], nodes.shape)[nodes >= 0], nodes[nodes >= 0]
        areas = np.linalg.norm(domain.normals, axis=1)[facet]
        shares = areas / np.bincount(mine, areas, len(part))[mine]
        by_facet = sp.csr_array((shares, (facet, mine)), (len(facets), len(part)))
        members = np.array([np.isin(np.arange(len(facets)), rows) for rows in self._sets], float)
        return sp.csr_array(members.reshape(len(self._sets), len(facets))) @ by_facet
