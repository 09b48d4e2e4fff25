"""One sweep of a kept control through another grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.figures import COST, final_labels, quantity_values
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.check.variation import whole_rows
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.optimize.discrete import DiscreteProblem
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
    final: Floats
    """Each species at the end, at the nodes of the run's own mesh."""


def replay(discrete: DiscreteProblem, kept: KeptControl, must_stop: StopSignal) -> Outcome:
    """Collective."""
    grid, observer = discrete.grid, _Observer(discrete, must_stop)
    point = discrete.objective.evaluate(kept.on(discrete), observer)
    with grid.ranks.watch.together():
        if observer.has_stopped:
            raise StoppedError
    values = {COST: point.cost}
    for name, figures in zip(discrete.equations, grid.sum_in_time(observer.final), strict=True):
        values |= zip(final_labels(discrete.problem, name), figures.tolist(), strict=True)
    first = discrete.timeline.count // kept.steps  # the run's bounds hold from its own first step
    for one, row in zip(discrete.quantities, grid.sum_in_time(observer.table), strict=True):
        values |= quantity_values(one.quantity, float(row[-1]), row[first:-1])
    final = whole_rows(discrete, observer.last_rows, kept.nodes)
    values = values if point.stable else dict.fromkeys(values, math.nan)
    return Outcome(values, point.parts, observer.crossing.by_quantity(), final)


class _Observer:
    """Rides along, so that the figures need no second sweep.

    Attributes:
        table: for each quantity, its value at every step, and last the one that is reported.
        final: each species' mean and standard deviation at the end.
    """

    def __init__(self, discrete: DiscreteProblem, must_stop: StopSignal) -> None:
        self._discrete, self._must_stop = discrete, must_stop
        self.table = np.zeros((len(discrete.quantities), discrete.timeline.count + 2))
        self.final = np.zeros((len(discrete.equations), 2))
        self.last_rows = np.zeros((len(discrete.equations), len(discrete.part)))
        self.crossing, self.has_stopped = Crossing(discrete), False

    def __call__(self, span: Span) -> bool:
        discrete = self._discrete
        for quantity, row in zip(discrete.quantities, self.table, strict=True):
            row[-1] += quantity.observe(span, row[:-1])
        self.crossing.add(lambda step: span.after(step)[VELOCITY], span.steps)
        if discrete.timeline.count in span.steps:
            total, measure = discrete.grid.sum_in_space, discrete.domain.mesh.measure
            rows = np.array([span.rows[name][-1] for name in discrete.equations])
            self.last_rows[:] = rows
            means = total(rows @ discrete.operators.weights) / measure
            rows -= means[:, None]
            variances = total(np.vecdot(rows, discrete.operators.apply_mass(rows))) / measure
            self.final[:] = np.c_[means, np.sqrt(np.abs(variances))]
        self.has_stopped = bool(discrete.grid.sum_in_space(self._must_stop()))
        return self.has_stopped
