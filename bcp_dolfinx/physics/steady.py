"""The steady equation of a species. If nothing else fixes its level, the initial mean does."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.terms.entry import Entry
from bcp_dolfinx.problem import Problem, is_zero, key_of

if TYPE_CHECKING:
    from bcp_dolfinx.physics.equation import Equation

# A response to a constant below this share of the diffusion's diagonal is rounding.
_NO_RESPONSE = 1e-11
IMBALANCE = 0.01
"""An imbalance below this share of the sources may be the grid's. It is spread evenly."""


def refuse_unbalanced(equation: "Equation") -> None:
    """Collective in space."""
    pieces, _ = floating_pieces(equation)
    if not (equation.symbols.clock.substeps and pieces.shape[1]):
        return
    if unknown := [
        e for e in equation.entries if e.role != "transport" and _is_unknown(equation, e)
    ]:
        raise InputError(
            f"time.steady: no boundary value, transfer, outflow or reaction takes away what the "
            f"{'fluxes' if unknown[0].role == 'boundary' else 'sources'} of {equation.name!r} add, "
            "and they depend on unknowns, so they need not balance and there is no steady state"
        )
    load = _load_at_zero(equation)
    net, gross = equation.operators.grid.sum_in_space([load @ pieces, np.abs(load) @ pieces])
    if (unbalanced := np.abs(net) > IMBALANCE * gross).any():
        raise InputError(
            f"time.steady: the sources and fluxes add {net[unbalanced][0]:.4g} per unit of time, "
            "and no boundary value, transfer, outflow or reaction takes that away, so they cannot "
            "balance and there is no steady state"
        )


def refuse_idle_start(equation: "Equation") -> None:
    """Growth from zero never begins, so zero would pass for the answer. Collective in space."""
    problem, data = equation.problem, equation.data
    inputs = [entry.inflow for entry in problem.boundary if entry.inflow is not None]
    if not (equation.symbols.clock.substeps and equation.has_nonlinear_term):
        return
    if data.boundary_input or not all(map(is_zero, [problem.equation.initial, *inputs])):
        return
    if any(_is_unknown(equation, entry) for entry in equation.entries if entry.role != "transport"):
        return
    if not equation.operators.grid.sum_in_space(_load_at_zero(equation).any() * 1):
        raise InputError(
            f"{key_of(problem, equation.name, 'initial')}: a steady state of a nonlinear equation "
            "is sought from here, and 0 is itself one, whatever the flow. Give a value from which "
            "the state would evolve."
        )


def _is_unknown(equation: "Equation", entry: Entry) -> bool:
    """Whether a term depends on a variable or on another species."""
    s = equation.symbols
    others = {*s.species, *(one.name for one in s.problem.variable)} - {equation.name}
    return entry.role != "storage" and bool(s.sources(*entry.term.reads) & others)


def _load_at_zero(equation: "Equation") -> Floats:
    load: Floats = equation.data.loads.rows(equation.symbols.clock.substeps)[0].copy()
    for entry in equation.entries:
        entry.term.add_residual(equation.at_rest(0 * load), -1.0, load)
    return load


def stagnation_test(equation: "Equation") -> Callable[[sp.csr_array], bool] | None:
    """Whether nothing enters a piece whose level only an inflow can fix. Collective in space."""
    pieces, total = _untied(equation, True)[0], equation.operators.grid.sum_in_space
    if not pieces.shape[1]:
        return None
    rounding = _NO_RESPONSE * total(np.abs(equation.diffusion_matrix.diagonal()) @ pieces)
    return lambda matrix: bool((total(matrix.sum(axis=1) @ pieces) <= rounding).any())


def floating_pieces(equation: "Equation") -> tuple[sp.csr_array, Mask]:
    """The connected pieces on which any constant may be added to a steady state.

    Returns a column of ones for each, and a mark on one node of each.
    """
    return _untied(equation, False)


def has_wells(problem: Problem) -> bool:
    """Whether fluid enters or leaves inside the domain."""
    return bool(problem.well) or not is_zero(problem.flow.recharge)


def _untied(equation: "Equation", with_inflow: bool) -> tuple[sp.csr_array, Mask]:
    """Of the pieces that have no level at rest, those that have an inflow, or the others."""
    operators, domain = equation.operators, equation.domain
    part, total = operators.part, operators.grid.sum_in_space
    piece_of_vertex, anchors = domain.levels.pieces(domain.mesh.cells)
    piece, ones = part.at_nodes(piece_of_vertex), np.ones(len(part))
    entries = [entry for entry in equation.entries if entry.role in ("source", "boundary")]
    response = equation.response(equation.at_rest(0 * ones), entries)
    rounding = _NO_RESPONSE * np.abs(equation.diffusion_matrix.diagonal())
    may_tie = any(
        equation.is_nonlinear(e) or (equation.name in e.term.reads and _is_unknown(equation, e))
        for e in entries
    )
    ties = equation.data.fixed | (np.abs(response) > rounding) | may_tie
    untied = total(np.bincount(piece, ties, len(anchors))) == 0
    of_facets = piece_of_vertex[domain.mesh.boundary[:, 0]]
    inlets = of_facets[domain.through_flow & (domain.conditions == "inflow")]
    has_inflow = np.isin(np.arange(len(anchors)), inlets)
    has_inflow |= has_wells(domain.problem)
    leaking = (untied & ~has_inflow)[of_facets] & (domain.unconstrained | domain.through_flow)
    if equation.is_carried and leaking.any():
        raise InputError(
            f"time.{'periodic' if equation.problem.time.periodic else 'steady'}: flow may cross "
            f"{domain.place_of(leaking)}, and no value, inflow, "
            "transfer or reaction settles the level of the state. Say what comes in, with "
            'inflow, or close the boundary with control.walls = "slip".'
        )
    chosen = untied & (has_inflow == with_inflow)
    pieces = sp.csr_array((ones, (np.arange(len(part)), piece)), (len(part), len(anchors)))
    return pieces[:, np.flatnonzero(chosen)], np.isin(part.keys, anchors[chosen])
