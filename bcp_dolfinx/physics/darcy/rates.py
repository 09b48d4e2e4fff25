"""The rates of the wells, which must balance wherever no given head lets water in or out."""

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.engine.system import STEP_TIME, Known
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.darcy.law import Head
from bcp_dolfinx.physics.darcy.wells import Wells, numbers
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.problem.enclosure import Enclosure, enclose

# The shares by which rates may miss: of the wells' own, and of what quadrature has integrated.
_ROUNDING, _QUADRATURE = 1e-6, 1e-3
_REMEDY = "give a [[boundary]] entry a pressure"


class Rates:
    """The excess of a closed piece of ground is taken in equal parts from those of its wells whose
    rates are unknowns, or else from all. So every trial of a search has a flow. Collective.

    Attributes:
        acting: the name of the input with the rate of each well.
        is_held: for each closed piece, whether any of its rates is an unknown.
        excess: if any is, the name of the input with what the stated rates add to each.
        doubts: about the variables' initial values, should those be simulated.
    """

    def __init__(self, s: Symbols, head: Head, wells: Wells, times: list[float]) -> None:
        self._symbols, self._head, entries = s, head, s.problem.well
        together = s.operators.grid.ranks.watch.together
        with together():
            self.acting = self._stated = numbers(s, "well.rate", [well.rate for well in entries])
        self._members = members = wells.pieces == head.closed[:, None]
        is_unknown = np.array([bool(well.rate.names) for well in entries], dtype=bool)
        self.is_held: Mask = (members & is_unknown).any(axis=1)
        self.excess: str | None = None
        self.doubts: list[str] = []
        if not len(head.closed):
            return
        reads = frozenset().union(*(term.reads for term in head.supplies))
        with together():
            if unknown := sorted(s.sources(*reads) - {STEP_TIME}):
                raise InputError(
                    f"flow: the recharge or a boundary's velocity depends on {unknown[0]}, so it "
                    f"need not balance in ground that has no head; {_REMEDY}"
                )
        others = s.add(Known("water beside the wells'", lambda at: self._supplied(at)[0], *reads))
        parts = {self._stated: 1.0 * members, others: None}
        excess = s.add(Combination("water in excess", len(members), parts))
        with together():
            self._judge(excess, times)
        self.doubts = [
            text for texts in s.operators.grid.time.allgather(self.doubts) for text in texts
        ][:1]
        yielding = np.where(self.is_held[:, None], members & is_unknown, members)
        parts = {
            self._stated: None,
            excess: -yielding.T.astype(float) / yielding.sum(axis=1).clip(1),
        }
        self.acting = s.add(Combination("balanced rates", len(entries), parts))
        self.excess = excess if self.is_held.any() else None

    def _supplied(self, at: Moment) -> Floats:
        """To each closed piece, by recharge and through inlets: the net and the gross."""
        head, total = self._head, self._symbols.operators.grid.sum_in_space
        load, nodes = np.zeros(len(head.pieces)), head.pieces == head.closed[:, None]
        for term in head.supplies:
            term.add_residual(at, -1.0, load)
        return np.asarray(total([nodes @ load, nodes @ np.abs(load)]))

    def _judge(self, excess: str, times: list[float]) -> None:
        s = self._symbols
        changes = STEP_TIME in s.sources(excess)
        for time in times if changes else [s.clock.centre_time(1)]:
            at = s.at_rest(time=time)
            allowed = _ROUNDING * self._members @ np.abs(at[self._stated])
            is_wrong = np.abs(at[excess]) > allowed + _QUADRATURE * self._supplied(at)[1]
            for piece in np.flatnonzero(is_wrong):
                fault = (
                    "do not balance. With any recharge and inlets they add "
                    f"{at[excess][piece]:.4g} per unit of time{f' when t = {time:g}' * changes}, "
                    "and no head lets water in or out"
                )
                if not self.is_held[piece]:
                    key = "well" if s.problem.well else "flow"
                    raise InputError(f"{key}: the rates {fault}. Make them sum to 0, or {_REMEDY}.")
                self.doubts.append(
                    f"the wells' initial rates {fault}. That was taken in equal parts from the "
                    "wells whose rates use variables."
                )


def slopes_at_rest(problem: Problem) -> Floats:
    """Of max(rate, 0) at 0: that on the side to which the ranges confine a rate, or the mean."""
    spans = {one.name: one.range or (-np.inf, np.inf) for one in problem.variable}
    boxes = {
        word: Enclosure(*map(np.float64, span))
        for word, span in (spans | {"t": (0.0, problem.time.end)}).items()
    }
    bounds = [enclose(well.rate, boxes) for well in problem.well]
    return np.array([1.0 if one.low >= 0 else 0.0 if one.high <= 0 else 0.5 for one in bounds])
