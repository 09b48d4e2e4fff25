"""The rates of the wells, which must balance wherever no given head lets water in or out."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import STEP_TIME, Known
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.darcy.law import Head
from bcp_dolfinx.physics.darcy.wells import Wells
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Problem, has_goal
from bcp_dolfinx.problem.enclosure import Enclosure, enclose

# The shares by which rates may miss: of the wells' own, and of what quadrature has integrated.
_ROUNDING, _QUADRATURE = 1e-6, 1e-3
_REMEDY = "give a [[boundary]] entry a pressure"


def balanced(
    s: Symbols, head: Head, wells: Wells, stated: str, times: list[float]
) -> tuple[str, str | None]:
    """The names of two inputs: the rates that act, and the excess of any that are unknowns.

    The excess of a closed piece is taken in equal parts from those of its wells whose rates are
    unknowns, or else from all. So every trial of a search has a flow. Collective.
    """
    if not len(head.closed):
        return stated, None
    members, entries = wells.pieces == head.closed[:, None], s.problem.well
    is_unknown = np.array([bool(well.rate.names) for well in entries], dtype=bool)
    reads = frozenset().union(*(term.reads for term in head.supplies))
    nodes, total = 1.0 * (head.pieces == head.closed[:, None]), s.operators.grid.sum_in_space
    with s.operators.grid.ranks.watch.together():
        if unknown := sorted(s.sources(*reads) - {STEP_TIME}):
            raise InputError(
                f"flow: the recharge or a boundary's velocity depends on {unknown[0]}, so it need "
                f"not balance in ground that has no head; {_REMEDY}"
            )

    def supplied(at: Moment) -> Floats:
        load = np.zeros(len(head.pieces))
        for term in head.supplies:
            term.add_residual(at, -1.0, load)
        return np.asarray(total([nodes @ load, nodes @ np.abs(load)]))

    others = s.add(Known("water beside the wells'", lambda at: supplied(at)[0], *reads))
    excess = s.add(
        Combination("excess of water", len(members), {stated: 1.0 * members, others: None})
    )
    is_held = (members & is_unknown).any(axis=1)
    is_searched = has_goal(s.problem) and s.problem.solver.method != "none"
    changes = STEP_TIME in s.sources(excess)
    with s.operators.grid.ranks.watch.together():
        for time in times if changes else [s.clock.centre_time(1)]:
            at = s.at_rest(time=time)
            allowed = _ROUNDING * members @ np.abs(at[stated]) + _QUADRATURE * supplied(at)[1]
            if (wrong := (np.abs(at[excess]) > allowed) & ~(is_held & is_searched)).any():
                raise InputError(
                    f"{'well' if entries else 'flow'}: the rates do not balance. With any recharge "
                    f"and inlets they add {at[excess][wrong][0]:.4g} per unit of time"
                    f"{f' when t = {time:g}' * changes}, and no head lets water in or out. "
                    f"Make them sum to 0, or {_REMEDY}."
                )
    yielding = np.where(is_held[:, None], members & is_unknown, members)
    shares = yielding.T / yielding.sum(axis=1).clip(1)
    rates = Combination("balanced rates", len(entries), {stated: None, excess: -shares})
    return s.add(rates), excess if is_held.any() else None


def slopes_at_rest(problem: Problem) -> Floats:
    """Of max(rate, 0) at 0: that on the side to which the ranges confine a rate, or the mean."""
    spans = {one.name: one.range or (-np.inf, np.inf) for one in problem.variable}
    boxes = {
        word: Enclosure(*map(np.float64, span))
        for word, span in (spans | {"t": (0.0, problem.time.end)}).items()
    }
    bounds = [enclose(well.rate, boxes) for well in problem.well]
    return np.array([1.0 if one.low >= 0 else 0.0 if one.high <= 0 else 0.5 for one in bounds])
