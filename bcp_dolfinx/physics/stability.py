"""When a computed state cannot be trusted, and what to do about it."""

import math
from collections.abc import Callable, Iterable, Sequence

from mpi4py import MPI

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.mesh.partition import geometry
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.problem import flow_reads

# Unresolved fronts overshoot too, but not by this many times the range of the data.
_OVERSHOOT = 2.0
HIGH_PECLET = 2.0
_HUGE = 1e100


type Flow = Callable[[int], Floats]
"""The velocity in a step. One that could not be found has the reason as its `failure`."""


class Stability:
    """Of some species together. All methods but `alarm` are collective."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        operators, self._clock = equations[0].operators, equations[0].symbols.clock
        self._grid, self._timeline, self._part = (
            operators.grid,
            self._clock.timeline,
            operators.part,
        )
        self._is_nonlinear = any(one.has_nonlinear_term for one in equations)
        problem = operators.domain.problem
        is_driven = not flow_reads(problem).isdisjoint(one.name for one in equations)
        self._drives_flow = is_driven and not problem.time.steady
        self._is_unconstrained = bool(operators.domain.unconstrained.any())
        self._is_stabilised = all(one.problem.equation.stabilisation != "off" for one in equations)
        self.needs_inflow = any(one.singularity_test() for one in equations if one.is_carried)
        """Whether a steady state exists only while some fluid enters."""
        mobile = [one for one in equations if one.coefficients.is_mobile] or equations
        self._diffusivities = np.min([one.coefficients.diffusivities for one in mobile], axis=0)
        self._diffusivities = self._diffusivities.clip(1e-300)
        self.diffusivity = float(1 / self._grid.ranks.max((1 / self._diffusivities).max(initial=0)))
        """The least ν/c."""
        self._reaction = 0.0
        self._is_explicit = self._clock.rule.is_explicit and equations[0].exchange is None
        ranks, given = self._grid.ranks, [one.coefficients for one in mobile]
        self._porosity = -float(ranks.max(-_least(one.capacity.porosity.lowest for one in given)))
        lengths = (c.dispersivities[0].lowest if c.dispersivities else np.zeros(1) for c in given)
        self._dispersivity = -float(ranks.max(-_least(lengths)))
        self._bounds = {one.name: self._find_bounds(one) for one in equations}

    def alarm(self, span: Span) -> float:
        """Positive if the states break the maximum principle by far, NaN if not finite, or 0."""
        found = 0.0
        for name, (least, most) in self._bounds.items():
            states = span.rows[name]
            low, high = states.min(initial=most), states.max(initial=least)
            found += math.nan if states.size and not math.isfinite(high - low) else 0
            found += bool(low < least or high > most)
        return found

    def _find_bounds(self, equation: Equation) -> tuple[float, float]:
        ranks, timeline, data, given = (
            self._grid.ranks,
            self._timeline,
            equation.data,
            equation.coefficients,
        )
        rates = np.array([given.reaction.highest, -given.reaction.lowest]) / given.capacity.lowest
        decay, growth = ranks.max(np.nan_to_num(rates).max(axis=1, initial=0)).tolist()
        if not (equation.problem.species and given.reaction.reads):
            self._reaction = max(self._reaction, decay, growth)
        own = equation.name, rate_of(equation.name)
        is_unknown = (
            self._clock.rule.is_steady
            or equation.has_nonlinear_term
            or any(
                not (entry.is_bounded and entry.term.vanishes_with(own))
                for entry in equation.entries
            )
        )
        if is_unknown or equation.problem.variable:
            return -_HUGE, _HUGE
        known = [data.initial]
        if data.prescribed is not None:
            known += [data.prescribed.lowest, data.prescribed.highest]
        if decay or growth or (data.fixed.any() and data.prescribed is None):
            known.append(np.zeros(1))
        values = np.concatenate(known)
        values = values[np.isfinite(values)]  # a rank may have no boundary
        low, high = ranks.max([-values.min(initial=np.inf), values.max(initial=-np.inf)]) * [-1, 1]
        loads = np.maximum(-data.loads.lowest, data.loads.highest).clip(0)
        forcing = ranks.max(self._grid.sum_in_time(timeline.dt * loads.sum()))
        margin = _OVERSHOOT * (high - low + forcing) + 1e-6 * abs(high)
        margin *= math.exp(min(growth * timeline.end, 300))
        return float(low - margin), float(high + margin)

    def top_speed(self, v: Flow) -> float:
        return float(self._grid.ranks.max(self._top_speeds(v).max(initial=0)))

    def can_blow_up(self, v: Flow) -> bool:
        """By too long an explicit step, or at an open boundary that the mesh does not resolve."""
        too_fast = self.steps_needed(v) > self._timeline.count
        return (
            too_fast
            or self._drives_flow
            or (self._is_unconstrained and self.peclet(v) > HIGH_PECLET)
        )

    def steps_needed(self, v: Flow) -> float:
        """Explicit advection needs about Δt ≤ 2ν/|v|², and any reaction Δt ≤ 1/|a0|."""
        return max(self._steps_for_flow(v), self._steps_for_reaction())

    def remedy(self, v: Flow) -> str:
        if failure := getattr(v, "failure", None):
            return str(failure)
        if self.steps_needed(v) > self._timeline.count:
            return self._more_steps(v)
        if self.needs_inflow:
            return (
                "Only what flows in can settle this steady state, and nothing does. Give a flow "
                "through the inflow part, or a boundary value, a transfer or a reaction."
            )
        if self._drives_flow:
            return (
                "The flow takes the fields from the steps before, which is unstable where buoyancy "
                "acts within a step. Raise time.steps; or, under Stokes and Navier-Stokes, set "
                'time.scheme = "damped", which can solve for both together.'
            )
        if self._is_nonlinear:
            return (
                "With a source, flux or term that is nonlinear in the state, the solution itself "
                "may blow up, or Newton's method may not find it. Raise time.steps, or for a "
                "steady problem set equation.initial nearer to the solution."
            )
        return (
            "Raise mesh.refine, give the boundary a value rather than a flux where the flow comes "
            'in, or close it with control.walls = "slip".'
        )

    def forecasts(self, v: Flow) -> list[str]:
        """Signs of trouble, which a replay on a finer grid confirms or clears."""
        found = []
        if (limit := self.broken_step_limit(v)) is not None:
            found.append(f"{limit}. {self._more_steps(v)}")
        if (peclet := self.peclet(v)) > HIGH_PECLET and not self._is_stabilised:
            found.append(
                f"along the flow, the mesh Péclet number |u|h/2ν reaches {peclet:.3g}, and above "
                f"{HIGH_PECLET:g} steep fronts oscillate. If they do, set "
                'equation.stabilisation = "on".'
            )
        return found

    def broken_step_limit(self, v: Flow) -> str | None:
        count, needed = self._timeline.count, self.steps_needed(v)
        if needed <= count:
            return None
        limit = "the reaction breaks the limit Δt ≤ 1/|a0|"
        if self._steps_for_flow(v) > count:
            limit = "the flow breaks the stability limit of the semi-implicit scheme, Δt ≤ 2ν/|v|²"
        return f"with {count} steps {limit}, which asks for at least {needed:.0f}, to be safe"

    def peclet(self, v: Flow) -> float:
        """The largest |u|h/2ν, with h the length of a fine cell along the flow."""
        squares, rates = self._along_the_flow(v)
        spreading = self._diffusivities[:, None] + self._dispersivity * np.sqrt(squares)
        numbers = squares / (2 * rates * spreading).clip(1e-300)
        return float(self._grid.ranks.max(numbers.max(initial=0)))

    def courant(self, v: Flow) -> float:
        """The most fine cells that the flow crosses in a step."""
        most = self._grid.ranks.max(self._along_the_flow(v)[1].max(initial=0))
        return float(most) * self._timeline.dt

    def _steps_for_flow(self, v: Flow) -> float:
        if not self._is_explicit:
            return 0
        speed = np.float64(self.top_speed(v))
        spreading = self.diffusivity + (self._dispersivity and self._dispersivity * speed)
        return self._steps_at(speed**2 / (2 * self._porosity * spreading))

    def _steps_for_reaction(self) -> float:
        return 0 if self._clock.rule.is_steady else self._steps_at(self._reaction)

    def _steps_at(self, rate: float) -> float:
        return float(np.ceil(self._timeline.end * rate * (1 - 1e-9)))

    def _more_steps(self, v: Flow) -> str:
        helps = self._steps_for_flow(v) > self._steps_for_reaction()
        other = ', or time.scheme = "crank-nicolson"' if helps else ""
        return f"Set time.steps to at least {self.steps_needed(v):.0f}{other}."

    def _along_the_flow(self, v: Flow) -> tuple[Floats, Floats]:
        """For each node of each coarse cell: |u|², and |u|/h."""
        velocities = self._fastest(v)[self._part.families]
        slopes = velocities @ geometry(self._part.corners)[1].mT
        rates = np.abs(slopes).sum(axis=2) + np.abs(slopes.sum(axis=2))
        return np.vecdot(velocities, velocities), rates

    def _fastest(self, v: Flow) -> Floats:
        """Each node's velocity in the step, of any time group, in which it is fastest."""
        grid, seen = self._grid, None
        fastest, record = np.zeros_like(self._part.points), np.zeros(len(self._part))
        for step in self._timeline.steps:
            if (flow := v(step)) is not seen:
                seen, velocity = flow, flow.reshape(fastest.shape)
                squares = np.einsum("ia,ia->i", velocity, velocity)
                np.copyto(fastest, velocity, where=(squares > record)[:, None])
                np.maximum(record, squares, out=record)
        return fastest * (record >= grid.ranks.reduce(record, MPI.MAX, grid.time))[:, None]

    def _top_speeds(self, v: Flow) -> Floats:
        squares = np.zeros(len(self._part))
        for step in self._timeline.steps:
            velocity = v(step).reshape(-1, self._part.dimension)
            np.maximum(squares, np.einsum("ia,ia->i", velocity, velocity), out=squares)
        return np.sqrt(squares)


def _least(arrays: Iterable[Floats]) -> float:
    return float(min(one.min(initial=np.inf) for one in arrays))
