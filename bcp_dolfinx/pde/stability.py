"""When a computed state cannot be trusted, and what to do about it."""

import math

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.pde.sweeps import Flow, Sweeps
from bcp_dolfinx.problem.tables import Equation

# Unresolved fronts overshoot too, but not by this many times the range of the data.
_OVERSHOOT = 2.0
_HIGH_PECLET = 2.0


class Stability:
    """All methods but `exceeds_bound` are collective."""

    def __init__(self, sweeps: Sweeps, part: MeshPart, equation: Equation, closed: bool) -> None:
        self._sweeps, self._part, self._equation, self._closed = sweeps, part, equation, closed
        data, timeline, ranks = sweeps.data, sweeps.timeline, sweeps.grid.ranks
        given, boundary = [data.initial], data.boundary_values
        if boundary is not None:
            given += [boundary.lowest, boundary.highest]
        if equation.reaction or (data.is_held and boundary is None):
            given.append(np.zeros(1))
        values = np.concatenate(given)
        values = values[np.isfinite(values)]  # a rank may have no boundary
        low, high = ranks.max([-values.min(initial=np.inf), values.max(initial=-np.inf)]) * [-1, 1]
        rates = np.maximum(-data.loads.lowest, data.loads.highest).clip(0)
        forcing = ranks.max(sweeps.grid.sum_in_time(timeline.dt * rates.sum()))
        growth = math.exp(min(max(-equation.reaction, 0) * timeline.end, 300))
        margin = (_OVERSHOOT * (high - low + forcing) + 1e-6 * abs(high)) * growth
        self._bounds = float(low - margin), float(high + margin)

    def exceeds_bound(self, states: Floats) -> bool:
        """Whether these values break the maximum principle of the equation by far."""
        low, high = self._bounds
        return not (low <= states.min(initial=np.inf) and states.max(initial=-np.inf) <= high)

    def top_speed(self, v: Flow) -> float:
        return float(self._sweeps.grid.ranks.max(self._top_speeds(v).max(initial=0)))

    def can_blow_up(self, v: Flow) -> bool:
        """By too long an explicit step, or at an open boundary that the mesh does not resolve."""
        too_fast = self.steps_needed(v) > self._sweeps.timeline.count
        return too_fast or (not self._closed and self._peclet(v) > _HIGH_PECLET)

    def steps_needed(self, v: Flow) -> float:
        """Explicit advection needs about Δt ≤ 2ν/|v|², and any reaction Δt ≤ 1/|a0|."""
        return max(self._steps_for_flow(v), self._steps_for_reaction())

    def remedy(self, v: Flow) -> str:
        if self.steps_needed(v) > self._sweeps.timeline.count:
            return self._more_steps(v)
        return (
            "Raise mesh.refine, give the boundary a value rather than a flux where the flow comes "
            'in, or close it with control.walls = "slip".'
        )

    def warnings(self, v: Flow) -> list[str]:
        found, count = [], self._sweeps.timeline.count
        if self._steps_for_flow(v) > count:
            found.append(
                f"With {count} steps the flow breaks the stability limit of the semi-implicit "
                f"scheme, Δt ≤ 2ν/|v|², so the result may be wrong. {self._more_steps(v)}"
            )
        elif self._steps_for_reaction() > count:
            found.append(
                f"With {count} steps the reaction breaks the limit Δt ≤ 1/|a0|, so the result may "
                f"be wrong. {self._more_steps(v)}"
            )
        if (peclet := self._peclet(v)) > _HIGH_PECLET:
            refinements = math.ceil(math.log2(min(peclet, 1e300) / _HIGH_PECLET))
            found.append(
                f"The mesh Péclet number |v|h/2ν reaches {peclet:.3g}. Above {_HIGH_PECLET:g}, "
                "steep fronts oscillate. Check the result on a finer mesh: adding "
                f"{refinements} to mesh.refine brings the number below that."
            )
        return found

    def _steps_for_flow(self, v: Flow) -> float:
        if not self._sweeps.scheme.is_explicit:
            return 0
        return self._steps_at(np.square(self.top_speed(v)) / (2 * self._equation.diffusion))

    def _steps_for_reaction(self) -> float:
        return self._steps_at(abs(self._equation.reaction))

    def _steps_at(self, rate: float) -> float:
        return float(np.ceil(self._sweeps.timeline.end * rate * (1 - 1e-9)))

    def _more_steps(self, v: Flow) -> str:
        helps = self._steps_for_flow(v) > self._steps_for_reaction()
        other = ', or time.scheme = "crank-nicolson"' if helps else ""
        return f"Set time.steps to at least {self.steps_needed(v):.0f}{other}."

    def _peclet(self, v: Flow) -> float:
        part = self._part
        sizes = (math.factorial(part.dimension) * part.geometry[0]) ** (1 / part.dimension)
        largest = (self._top_speeds(v)[part.cells].max(axis=1) * sizes).max(initial=0)
        return float(self._sweeps.grid.ranks.max(largest)) / (2 * self._equation.diffusion)

    def _top_speeds(self, v: Flow) -> Floats:
        squares = np.zeros(len(self._part))
        for step in self._sweeps.timeline.steps:
            velocity = v(step).reshape(-1, self._part.dimension)
            np.maximum(squares, np.einsum("ia,ia->i", velocity, velocity), out=squares)
        return np.sqrt(squares)
