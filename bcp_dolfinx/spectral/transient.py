"""How series forget their start, which preconditions the search for a cycle."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.sweeps import Run, Sweeps
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.steady import IMBALANCE
from bcp_dolfinx.spectral.equation import SpectralEquation
from bcp_dolfinx.spectral.operators import SpectralOperators
from bcp_dolfinx.spectral.reactions import Rates
from bcp_dolfinx.spectral.species import kinetics_of

_PROBES = 3
_LEAST_DECAY = 1e-3
"""In a period. It bounds the preconditioner where nothing decays or diffuses."""


class ModalTransient:
    """A `Transient` in which each mode decays at ν k², plus its species' mean rate of reaction."""

    def __init__(
        self, operators: SpectralOperators, equations: Sequence[SpectralEquation], sweeps: Sweeps
    ) -> None:
        self._operators, self._sweeps, self._grid = operators, sweeps, sweeps.grid
        self._species, box = [one.species for one in equations], operators.box
        self.parts = sweeps.blocks[0].parts
        self.least_sizes: Mapping[str, float] = dict.fromkeys(self.parts, 0.0)
        self._variables = sorted({name for s in self._species for name in s.reads} - {*self.parts})
        random, count = np.random.RandomState(0), len(equations)
        self.noise: Floats = random.normal(size=count * box.size)
        # The totals that no reaction changes, at some states and steps.
        gram, timeline = np.zeros((count, count)), sweeps.timeline
        for step in timeline.steps:
            variables = {name: random.uniform(0.5, 1, 1) for name in self._variables}
            kinetics = kinetics_of(self._species, step, variables, whole=True)
            for size in np.logspace(-2, 2, _PROBES) if step == timeline.steps[0] else [1]:
                y = size * random.uniform(size=(count, box.size))
                slopes = np.nan_to_num(kinetics(timeline.time(step), y).slopes, posinf=0, neginf=0)
                slopes = slopes[:, :count].reshape(count, -1)
                gram += slopes @ slopes.T / (np.vdot(slopes, slopes) or 1)
        sizes, directions = np.linalg.eigh(self._grid.sum_in_time(gram))
        self._kept = directions[:, sizes <= 1e-14 * sizes.max()].T
        self.modes: Floats = np.asarray(np.kron(self._kept, np.ones(box.size)))
        self.means: Floats = np.asarray(np.kron(self._kept, operators.weights / box.measure))
        self._factors = np.zeros((count, box.size))

    def linearise(self, run: Run) -> None:
        box, sums = self._operators.box, np.zeros((2, len(self._species)))
        for step, rates in self._rates(run):
            sums[0] += [np.mean(one.diffusion(step)) for one in self._species]
            sums[1] -= np.einsum("iin->in", rates.slopes[:, : sums.shape[1]]).mean(axis=1)
        diffusions, decays = self._sweeps.timeline.dt * self._grid.sum_in_time(sums)[:, :, None]
        self._factors = 1 / (diffusions * box.squares + abs(decays)).clip(_LEAST_DECAY)

    def integrate(self, state: Floats, transposed: bool) -> Floats:
        operators = self._operators
        units = operators.weights if transposed else 1.0
        rows = operators.on_grid(state.reshape(self._factors.shape) / units)
        return (operators.from_grid(operators.box.filtered(rows, self._factors)) * units).ravel()

    def owned(self, name: str, duals: Floats) -> Floats:
        return duals

    def imbalance(self, run: Run, gains: Floats) -> str | None:
        box, gross = self._operators.box, np.zeros(len(self._species))
        for _, rates in self._rates(run) if len(gains) else ():
            gross += self._sweeps.timeline.dt * abs(rates.values) @ box.weights / box.measure
        allowed = IMBALANCE * abs(self._kept) @ self._grid.sum_in_time(gross)
        if (abs(gains) <= allowed + 1e-9 * self._grid.ranks.max(abs(run.end).max())).all():
            return None
        message = (
            "time.periodic: there is no cycle, since the sources do not cancel over a period, and "
            "no reaction takes away what they add."
        )
        with self._grid.ranks.watch.together():
            if len(self._species) == 1 and not self._variables:  # no control can change that
                raise InputError(message)
        return message

    def _rates(self, run: Run) -> Iterator[tuple[int, Rates]]:
        """In the middle of each of this group's steps."""
        on_grid, clock = self._operators.on_grid, self._sweeps.system.clock
        for segment in reversed(self._sweeps.segments):
            span = run.span(segment)
            for step in segment:
                at = span.during(clock.of_step(step)[0])
                variables = {name: on_grid(at[name]) for name in self._variables}
                y = on_grid(np.array([at[name] for name in self.parts]))
                yield step, kinetics_of(self._species, step, variables, whole=True)(at.time, y)
