"""One sweep of a kept control through another grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.figures import COST, FINAL_DEVIATION, FINAL_MEAN, quantity_label
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.output.summary import describe_states
from bcp_dolfinx.physics.names import VELOCITY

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
    """Collective."""
    ranks, observer = discrete.grid.ranks, _Observer(discrete, must_stop)
    point = discrete.objective.evaluate(kept.on(discrete), observer)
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


class _Observer:
    """Rides along, so that the quantities need no second sweep."""

    def __init__(self, discrete: DiscreteProblem, must_stop: StopSignal) -> None:
        self._discrete, self._must_stop = discrete, must_stop
        self.totals, self.has_stopped = np.zeros(len(discrete.quantities)), False
        self.crossing = Crossing(discrete)
        self._course = np.zeros(discrete.timeline.count + 1)

    def __call__(self, span: Span) -> bool:
        discrete = self._discrete
        self.totals += [quantity.observe(span, self._course) for quantity in discrete.quantities]
        self.crossing.add(lambda step: span.after(step)[VELOCITY], span.steps)
        self.has_stopped = bool(discrete.grid.sum_in_space(self._must_stop()))
        return self.has_stopped
