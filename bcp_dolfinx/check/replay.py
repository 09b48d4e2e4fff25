"""One sweep of a kept control through another grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.figures import COST, FINAL_DEVIATION, FINAL_MEAN, quantity_label
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.model.state_cost import Span, StateCost
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.output.summary import describe_states

type StopSignal = Callable[[], bool]
"""Whether this rank has been asked to stop."""


class StoppedError(Exception):
    """The replay was cut short on request."""


class Outcome(NamedTuple):
    values: dict[str, float]
    """By the labels of the figures; NaN if the state blew up."""
    parts: dict[str, float]
    """Of the cost."""
    volumes: dict[str, float]
    """That pass where each flux quantity is taken, per unit of time."""


def replay(discrete: DiscreteProblem, kept: KeptControl, must_stop: StopSignal) -> Outcome:
    """Collective. The discrete problem is spent afterwards."""
    ranks, objective, observer = (
        discrete.grid.ranks,
        discrete.objective,
        _Observer(discrete, must_stop),
    )
    control = kept.on(discrete)
    objective.state_costs = [*objective.state_costs, observer]
    point = objective.evaluate(control)
    objective.state_costs = []  # or the two would keep each other, and the mesh, alive
    with ranks.watch.together():
        if observer.has_stopped:
            raise StoppedError
    final = describe_states(discrete, point)["final"]
    values = {
        COST: point.cost,
        FINAL_MEAN: final["integral"] / discrete.domain.mesh.measure,
        FINAL_DEVIATION: math.sqrt(abs(final["variance"])),
    }
    totals = discrete.grid.sum_in_time(observer.totals).tolist()
    values |= zip((quantity_label(q.name) for q in discrete.quantities), totals, strict=True)
    values = values if point.stable else dict.fromkeys(values, math.nan)
    return Outcome(values, point.parts, observer.crossing.by_quantity())


class _Observer(StateCost):
    """Rides along as a term of no value, so that the quantities need no second sweep."""

    name = ""

    def __init__(self, discrete: DiscreteProblem, must_stop: StopSignal) -> None:
        self._discrete, self._must_stop = discrete, must_stop
        self.totals, self.has_stopped = np.zeros(len(discrete.quantities)), False
        self.crossing = Crossing(discrete)
        self._course = np.zeros(discrete.timeline.count + 1)

    def value(self, span: Span) -> float:
        discrete = self._discrete
        self.totals += [quantity.observe(span, self._course) for quantity in discrete.quantities]
        self.crossing.add(span.flow, span.steps)
        if discrete.grid.sum_in_space(self._must_stop()):
            self.has_stopped = True
            # The last segment still runs, since the next time group waits for it.
            segments = discrete.model.segments
            del segments[segments.index(span.steps) + 1 : -1]
        return 0.0

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        pass
