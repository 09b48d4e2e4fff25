"""Tables of a problem's data at this rank's nodes, by step or by substep."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Field
from bcp_dolfinx.runtime.series import BLOCK
from bcp_dolfinx.runtime.timeline import Timeline


def runs(steps: range) -> list[range]:
    """`steps` in blocks."""
    return [steps[first : first + BLOCK] for first in range(0, len(steps), BLOCK)]


class StepData:
    """One row of values per step: stored, computed on demand, or the same for all steps."""

    def __init__(
        self,
        compute: Callable[[range], Floats],
        steps: range,
        steady: bool,
        store: bool,
        unit: Floats | float = 1.0,
    ) -> None:
        self._compute, self._first, self._steady = compute, steps.start, steady
        self._stored: Floats | None = None
        self._steps, self._block = steps, (range(0), np.zeros(0))
        self.lowest, self.highest = np.zeros((2, len(steps)))
        """Of each row, in multiples of `unit`."""
        # Everything is computed once even if it is not kept, so that bad data is found now.
        for run in runs(steps[:1] if steady else steps):
            rows, place = compute(run), slice(run.start - steps.start, run.stop - steps.start)
            scaled, covered = rows / unit, slice(None) if steady else place
            self.lowest[covered] = scaled.min(axis=1, initial=np.inf)
            self.highest[covered] = scaled.max(axis=1, initial=-np.inf)
            if store or steady:
                if self._stored is None:
                    self._stored = np.empty((1 if steady else len(steps), rows.shape[1]))
                self._stored[place] = rows

    def row(self, step: int) -> Floats:
        """Rows that are not stored are still computed a block at a time."""
        if self._stored is not None:
            return self._stored[0 if self._steady else step - self._first]  # type: ignore[no-any-return]
        if step not in self._block[0]:
            run = self._steps[(step - self._first) // BLOCK * BLOCK :][:BLOCK]
            self._block = run, self._compute(run)
        return self._block[1][step - self._block[0].start]  # type: ignore[no-any-return]

    def rows(self, steps: range) -> Floats:
        if self._stored is None:
            return self._compute(steps)
        if self._steady:
            return np.broadcast_to(self._stored, (len(steps), self._stored.shape[1]))
        return self._stored[steps.start - self._first : steps.stop - self._first]


@dataclass(frozen=True)
class Tabulator:
    """Makes `StepData` from fields."""

    sampler: Sampler
    timeline: Timeline
    points: Floats
    store: bool

    def at_steps(
        self, field: Field, steps: range, nodes: Indices | slice = slice(None)
    ) -> StepData:
        evaluate = self.sampler.at(field, self.points[nodes])

        def compute(run: range) -> Floats:
            return np.array([evaluate(self.timeline.time(step)) for step in run])

        return StepData(compute, steps, self.sampler.is_steady(field), self.store)
