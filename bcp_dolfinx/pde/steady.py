"""Steady states that nothing ties to a level: their mean is that of the initial state."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.pde.equation import Equation
from bcp_dolfinx.pde.given import Given
from bcp_dolfinx.pde.rules import Clock

_ROUNDING = 1e-11
# An imbalance below this share of the sources may be the grid's. It is spread evenly.
_IMBALANCE = 0.01


def refuse_unbalanced(equation: Equation, given: Given, clock: Clock) -> None:
    """Collective in space."""
    pieces, _ = floating_pieces(equation, given.fixed)
    if not (clock.ticks and pieces.shape[1]):
        return
    load = given.loads.rows(clock.ticks)[0].copy()
    for entry in equation.entries:
        entry.term.add_residual(equation.at_rest(0 * load), -1.0, load)
    net, gross = equation.operators.grid.sum_in_space([load @ pieces, np.abs(load) @ pieces])
    if (unbalanced := np.abs(net) > _IMBALANCE * gross).any():
        raise InputError(
            f"time.steady: the sources and fluxes add {net[unbalanced][0]:.4g} per unit of time, "
            "and no boundary value, transfer, outflow or reaction takes that away, so they cannot "
            "balance and there is no steady state"
        )


def floating_pieces(equation: Equation, fixed: Mask) -> tuple[sp.csr_array, Mask]:
    """The connected pieces on which any constant may be added to a steady state.

    Returns a column of ones for each, and a mark on one node of each.
    """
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
    floats = total(np.bincount(piece, ties, len(anchors))) == 0

    of_facets = piece_of_vertex[domain.mesh.boundary[:, 0]]
    floats[of_facets[domain.passable & (domain.conditions == "inflow")]] = False
    if (leaking := floats[of_facets] & (domain.loose | domain.passable)).any():
        raise InputError(
            f"time.steady: flow may cross {domain.place_of(leaking)}, and no value, inflow, "
            "transfer or reaction settles the level of the state. Say what comes in, with "
            'inflow, or close the boundary with control.walls = "slip".'
        )
    pieces = sp.csr_array((ones, (np.arange(len(part)), piece)), (len(part), len(anchors)))
    return pieces[:, np.flatnonzero(floats)], np.isin(part.keys, anchors[floats])
