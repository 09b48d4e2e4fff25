"""What steady problems need. If nothing ties a state to a level, it has the initial mean."""

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.given import Given
from bcp_dolfinx.problem import is_zero

_ROUNDING = 1e-11
# An imbalance below this share of the sources may be the grid's. It is spread evenly.
_IMBALANCE = 0.01


def refuse_unbalanced(equation: Equation, given: Given, clock: Clock) -> None:
    """Collective in space."""
    pieces, _ = floating_pieces(equation, given.fixed)
    if not (clock.ticks and pieces.shape[1]):
        return
    load = _load_at_zero(equation, given, clock)
    net, gross = equation.operators.grid.sum_in_space([load @ pieces, np.abs(load) @ pieces])
    if (unbalanced := np.abs(net) > _IMBALANCE * gross).any():
        raise InputError(
            f"time.steady: the sources and fluxes add {net[unbalanced][0]:.4g} per unit of time, "
            "and no boundary value, transfer, outflow or reaction takes that away, so they cannot "
            "balance and there is no steady state"
        )


def refuse_idle_start(equation: Equation, given: Given, clock: Clock) -> None:
    """Growth from zero never begins, so zero would pass for the answer. Collective in space."""
    problem = equation.symbols.problem
    inputs = [entry.inflow for entry in problem.boundary if entry.inflow is not None]
    if not (clock.ticks and equation.group(equation.entries).traits.nonlinear):
        return
    if given.held is not None or not all(map(is_zero, [problem.equation.initial, *inputs])):
        return
    if not equation.operators.grid.sum_in_space(_load_at_zero(equation, given, clock).any() * 1):
        raise InputError(
            "equation.initial: a steady state of a nonlinear equation is sought from here, and 0 "
            "is itself one, whatever the flow. Give a value from which the state would evolve."
        )


class PseudoTime:
    """The evolution by which a nonlinear problem finds its steady state. Collective in space."""

    def __init__(self, equation: Equation) -> None:
        self._equation, operators = equation, equation.operators
        self._comm, self._hats = operators.grid.space, operators.part.prolongation
        least = equation.coefficients.diffusivities.min(initial=np.inf)
        width = np.linalg.norm(np.ptp(operators.domain.mesh.bounds, axis=0))
        self.slowest_rate = float(self._comm.allreduce(least, MPI.MIN) / width**2)

    def stored(self, change: Floats) -> Floats:
        return np.asarray(self._equation.storage @ change)

    def growth(self, x: Floats) -> float:
        at, gains = self._equation.at_rest(x), np.zeros(len(x))
        for entry in self._equation.entries:
            if entry.role != "transport":
                entry.term.add_tangent(at, at._replace(state=np.ones(len(x))), -1.0, gains)
        rates = (gains @ self._hats) / (self._equation.capacities(0.0) @ self._hats)
        return float(self._comm.allreduce(rates[np.isfinite(rates)].max(initial=0), MPI.MAX))


def _load_at_zero(equation: Equation, given: Given, clock: Clock) -> Floats:
    load: Floats = given.loads.rows(clock.ticks)[0].copy()
    for entry in equation.entries:
        entry.term.add_residual(equation.at_rest(0 * load), -1.0, load)
    return load


class Flushed:
    """The connected pieces whose level only what flows in can settle. Collective in space."""

    def __init__(self, equation: Equation, fixed: Mask) -> None:
        self._operators, self._pieces = equation.operators, _untied(equation, fixed, True)[0]
        sizes = np.abs(equation.spreading.diagonal()) @ self._pieces
        self._rounding = _ROUNDING * self._operators.grid.sum_in_space(sizes)

    def __bool__(self) -> bool:
        return bool(self._pieces.shape[1])

    def is_stagnant(self, jacobian: Floats) -> bool:
        """Whether nothing enters one of them, which leaves these values a singular matrix."""
        entering = self._operators.pattern.matrix(jacobian).sum(axis=1) @ self._pieces
        return bool((self._operators.grid.sum_in_space(entering) <= self._rounding).any())


def floating_pieces(equation: Equation, fixed: Mask) -> tuple[sp.csr_array, Mask]:
    """The connected pieces on which any constant may be added to a steady state.

    Returns a column of ones for each, and a mark on one node of each.
    """
    return _untied(equation, fixed, False)


def _untied(equation: Equation, fixed: Mask, with_inflow: bool) -> tuple[sp.csr_array, Mask]:
    """Of the pieces that have no level at rest, those that have an inflow, or the others."""
    operators, domain = equation.operators, equation.operators.domain
    part, total = operators.part, operators.grid.sum_in_space
    piece_of_vertex, anchors = domain.levels.pieces(domain.mesh.cells)
    piece = part.at_nodes(piece_of_vertex)
    ones, at = np.ones(len(part)), equation.at_rest(np.zeros(len(part)))
    response, traits = np.zeros(len(part)), equation.group(equation.entries).traits
    for entry in equation.entries:
        entry.term.add_tangent(at, at._replace(state=ones), 1.0, response)
    rounding = _ROUNDING * np.abs(equation.spreading.diagonal())
    ties = fixed | (np.abs(response) > rounding) | traits.nonlinear
    untied = total(np.bincount(piece, ties, len(anchors))) == 0

    of_facets = piece_of_vertex[domain.mesh.boundary[:, 0]]
    inlets = of_facets[domain.passable & (domain.conditions == "inflow")]
    has_inflow = np.isin(np.arange(len(anchors)), inlets)
    if (leaking := (untied & ~has_inflow)[of_facets] & (domain.loose | domain.passable)).any():
        raise InputError(
            f"time.steady: flow may cross {domain.place_of(leaking)}, and no value, inflow, "
            "transfer or reaction settles the level of the state. Say what comes in, with "
            'inflow, or close the boundary with control.walls = "slip".'
        )
    chosen = untied & (has_inflow == with_inflow)
    pieces = sp.csr_array((ones, (np.arange(len(part)), piece)), (len(part), len(anchors)))
    return pieces[:, np.flatnonzero(chosen)], np.isin(part.keys, anchors[chosen])
