"""The engine's blocks in the spectral basis. One block holds all the species.

A step is the exponential of the transport. Reactions that are split off take half a step before
it and half a step after, which is Strang's splitting, of second order.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.rules import Stepping
from bcp_dolfinx.engine.system import STEP_TIME, TIME, System
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.spectral.exponential import MOST_RADIANS, Transport
from bcp_dolfinx.spectral.operators import SpectralOperators
from bcp_dolfinx.spectral.reactions import Rates, react
from bcp_dolfinx.spectral.species import Species, kinetics_of
from bcp_dolfinx.spectral.steady import Jacobian, settle
from bcp_dolfinx.spectral.transport import Layout

_SHARED_STEPS = (4, 5, 6, 3, 8, 7, 2, 1)
"""How many steps may share a polynomial, from the fastest."""


class _Step(NamedTuple):
    """One or more steps under the same inputs, on the grid."""

    at: Moment
    steps: range
    variables: dict[str, Floats]
    transports: list[Transport]


class _SpectralBlock:
    parts: Mapping[str, slice]
    stepping: Stepping

    def __init__(
        self, operators: SpectralOperators, system: System, species: Sequence[Species]
    ) -> None:
        self._operators, self._species, self._system = operators, species, system
        self._layout, nodes = Layout(operators.box), operators.box.size
        self.index, self.size, self.stepping = 0, len(species) * nodes, system.clock
        self.parts = {one.name: slice(k * nodes, (k + 1) * nodes) for k, one in enumerate(species)}
        self._variables = sorted({name for one in species for name in one.reads} - {*self.parts})
        self._storages = np.array([one.storage for one in species])[:, None]

    def prepare_tangent(self, span: Span, tangents: Tangents) -> None:
        pass

    def finish_adjoint(self, span: Span, duals: Duals) -> None:
        pass

    def _inputs(self, span: Span, steps: range, transports: list[Transport] | None = None) -> _Step:
        at = span.during(self.stepping.of_step(steps[0])[0])
        if transports is None:
            flow = self._operators.flow_on_grid(at[VELOCITY])
            transports = [one.transport(self._layout, steps[0], flow) for one in self._species]
        variables = {name: self._operators.on_grid(at[name]) for name in self._variables}
        return _Step(at, steps, variables, transports)

    def _read(self, rows: Floats) -> Floats:
        return self._operators.on_grid(rows.reshape(*rows.shape[:-1], len(self._species), -1))

    def _written(self, values: Floats) -> Floats:
        return self._operators.from_grid(values).reshape(*values.shape[:-2], -1)

    def _changes(self, at: Moment, tangents: Tangents) -> tuple[Floats, Floats]:
        """Of the flow, and of each variable at each node."""
        box, flow = self._operators.box, tangents.of(at, VELOCITY)
        variables = np.zeros((len(self._variables), box.size))
        for row, name in zip(variables, self._variables, strict=True):
            if (change := tangents.of(at, name)) is not None:
                row[:] = self._operators.on_grid(change)
        if flow is None:
            return np.zeros((box.dimension, box.size)), variables
        return self._operators.flow_on_grid(flow), variables

    def _pass_on(self, at: Moment, flow: Floats, variables: Floats, duals: Duals) -> None:
        """The transpose of `_changes`."""
        if self._system.varies(VELOCITY):
            duals.of(at, VELOCITY)[:] += self._operators.flow_from_grid(flow)
        for row, name in zip(variables, self._variables, strict=True):
            if self._system.varies(name):
                out = duals.of(at, name)
                out += row.sum() if len(out) == 1 else self._operators.from_grid(row)

    def _adjoints(self, duals: Floats) -> Floats:
        """The multipliers of the equations, from the duals of the states."""
        return duals / (self._storages * self._operators.box.weights)


class UnsteadyBlock(_SpectralBlock):
    """Keeps the polynomials' terms for the adjoint, in up to `room` bytes, once one has run."""

    def __init__(
        self, operators: SpectralOperators, system: System, species: Sequence[Species], room: float
    ) -> None:
        super().__init__(operators, system, species)
        self._dt, self._is_split = system.clock.timeline.dt, any(one.split for one in species)
        self.shared = self._shared_steps()
        """Steps that are taken together. Checkpoints should not come between them."""
        self._room, self._keeps = room, False
        self._rooms: dict[tuple[int, int], Floats] = {}
        self._kept: dict[int, tuple[Hashable, list[Transport], list[Floats | None]]] = {}

    def advance(self, span: Span, step: int) -> str | None:
        if step != (steps := self._group(span, step))[0]:
            return None
        rows, first = span.rows.blocks[self.index]
        given, out = self._inputs(span, steps), np.empty((len(steps), *self._shape))
        y = self._read(rows[step - first - 1])
        y = self._half(given, 0, y).values if self._is_split else y
        self._carry(given, y, out)
        out[0] = self._half(given, 1, out[0]).values if self._is_split else out[0]
        rows[step - first : steps.stop - first] = self._written(out)
        return None if np.isfinite(out[-1].sum()) else self._explain(given)

    def advance_tangent(self, span: Span, step: int, tangents: Tangents) -> None:
        if step != (steps := self._group(span, step))[0]:
            return
        (states, first), (rows, _) = (one.rows.blocks[self.index] for one in (span, tangents))
        given, out = self._inputs(span, steps), np.empty((len(steps), *self._shape))
        y, z = self._read(states[step - first - 1]), self._read(rows[step - first - 1])
        flow, variables = self._changes(given.at, tangents)
        if self._is_split:
            y, before, after = self._halves(given, y)
            z = np.einsum("ijn,jn->in", before, np.vstack([z, variables]))
        for k, (one, transport) in enumerate(zip(self._species, given.transports, strict=True)):
            slopes, found = self._slopes(given, one), np.empty((len(steps), y.shape[1]))
            change = z[k], (slopes * variables).sum(axis=0), one.mobility * flow
            transport.tangent(self._dt, (y[k], self._source(given, one)), change, found)
            out[:, k] = found
        if self._is_split:
            out[0] = np.einsum("ijn,jn->in", after, np.vstack([out[0], variables]))
        rows[step - first : steps.stop - first] = self._written(out)

    def advance_adjoint(self, span: Span, step: int, duals: Duals) -> None:
        # Only a sweep for the output needs the adjoint of each step.
        steps = self._group(span, step) if duals.controls else range(step, step + 1)
        if step != steps[0]:
            return
        self._keeps |= bool(duals.controls)
        (states, first), (rows, _) = (one.rows.blocks[self.index] for one in (span, duals))
        given = self._inputs(span, steps, self._recall(span, steps)[0])
        own = rows[step - first : steps.stop - first]
        y, loads, count = self._read(states[step - first - 1]), self._read(own), len(self._species)
        later, back = loads[0].copy(), np.zeros((count + len(self._variables), y.shape[1]))
        if self._is_split:
            y, before, after = self._halves(given, y)
            back += np.einsum("ijn,in->jn", after, loads[0])
            loads[0] = back[:count]
        flow = np.zeros((self._operators.dimension, y.shape[1]))
        for k, (one, transport) in enumerate(zip(self._species, given.transports, strict=True)):
            at, terms = (y[k], self._source(given, one)), self._recall(span, steps)[1][k]
            back[k], of_source, of_flow = transport.adjoint(self._dt, at, loads[:, k], terms)
            if self._variables:
                back[count:] += self._slopes(given, one) * of_source
            flow += one.mobility * of_flow
        if self._is_split:
            earlier = np.einsum("ijn,in->jn", before, back[:count])
            back[:count], back[count:] = earlier[:count], earlier[count:] + back[count:]
        rows[step - first - 1] += self._written(back[:count])
        if duals.controls:
            self._pass_on(given.at, flow, back[count:], duals)
        else:  # at the middle of the step, and per step, as the elements have it
            own[0] = self._written(self._adjoints(later + back[:count])) * (self._dt / 2)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self._species), self._operators.box.size

    def _shared_steps(self) -> int:
        system, timeline = self._system, self._system.clock.timeline
        sources = system.sources(VELOCITY, *self._variables)
        if self._is_split or sources & {TIME, STEP_TIME} or any(s.changes for s in self._species):
            return 1
        if self._operators.domain.problem.time.periodic:  # its adjoint sweeps have no controls
            return 1
        ends = timeline.interval_ends.tolist()
        for name in sources:
            rows = [*map(system.controls[name].row_of, range(1, timeline.count + 1))]
            ends += (np.flatnonzero(np.diff(rows)) + 1).tolist()
        return next(count for count in _SHARED_STEPS if np.gcd.reduce(ends) % count == 0)

    def _group(self, span: Span, step: int) -> range:
        start = step - (step - 1) % self.shared
        return range(max(start, span.steps.start), min(start + self.shared, span.steps.stop))

    def _source(self, given: _Step, one: Species) -> Floats | None:
        """What joins the exponential."""
        time = given.at.substep.step_time
        return None if one.split else one.source(given.steps[0], time, given.variables)

    def _slopes(self, given: _Step, one: Species) -> Floats:
        """Of that, by each variable."""
        slopes = np.zeros((len(self._variables), self._operators.box.size))
        if not one.split:
            for name, partial in one.partials(given.at.substep.step_time, given.variables).items():
                slopes[self._variables.index(name)] = partial
        return slopes

    def _carry(self, given: _Step, y: Floats, out: Floats) -> None:
        found, step, rooms = np.empty((len(out), y.shape[1])), given.steps[0], []
        self._kept.pop(step, None)
        for k, (one, transport) in enumerate(zip(self._species, given.transports, strict=True)):
            rooms.append(self._room_for((step, k), transport, len(out)))
            transport.advance(self._dt, y[k], self._source(given, one), found, rooms[k])
            out[:, k] = found
        if any(room is not None for room in rooms):
            self._kept[step] = (given.at.span.inputs.serial, given.steps), given.transports, rooms

    def _recall(
        self, span: Span, steps: range
    ) -> tuple[list[Transport] | None, Sequence[Floats | None]]:
        """The operators and the terms that this run's forward sweep has left, if any."""
        kept = self._kept.get(steps[0])
        if kept is None or kept[0] != (span.inputs.serial, steps):
            return None, [None] * len(self._species)
        return kept[1:]

    def _room_for(self, key: tuple[int, int], transport: Transport, steps: int) -> Floats | None:
        plan = transport.plan(self._dt, steps) if self._keeps else None
        if plan is None or plan.substeps > 1:
            return None
        count, held = len(plan.polynomial.deltas) + 1, len(self._rooms.get(key, ()))
        if held < count:
            if (extra := 8 * self._layout.size * (count - held)) > self._room:
                return None
            self._rooms[key], self._room = self._layout.grids(count), self._room - extra
        return self._rooms[key]

    def _half(self, given: _Step, which: int, y: Floats) -> Rates:
        step, timeline = given.steps[0], self._system.clock.timeline
        kinetics = kinetics_of(self._species, step, given.variables)
        return react(kinetics, timeline.time(step - 1) + which * self._dt / 2, self._dt / 2, y)

    def _halves(self, given: _Step, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The state that is carried, and the derivatives of the reactions before and after."""
        before, carried = self._half(given, 0, y), np.empty((1, *y.shape))
        self._carry(given, before.values, carried)
        return before.values, before.slopes, self._half(given, 1, carried[0]).slopes

    def _explain(self, given: _Step) -> str:
        radians = max(one.frequency for one in given.transports) * self._dt
        if radians > MOST_RADIANS:
            return (
                f"The flow crosses about {radians / np.pi:,.0f} points in one step, which is too "
                "many for substeps. Check its units, or raise time.steps."
            )
        return (
            "With a source that is nonlinear in the state, the solution itself may blow up. If a "
            "concentration that undershoots zero sets that off, write it as max(a, 0) there."
        ) * self._is_split


class SteadyBlock(_SpectralBlock):
    def __init__(
        self, operators: SpectralOperators, system: System, species: Sequence[Species]
    ) -> None:
        super().__init__(operators, system, species)
        self._is_linear = all(one.reads.isdisjoint(self.parts) for one in species)

    def advance(self, span: Span, step: int) -> str | None:
        rows, given = span.rows.blocks[self.index][0], self._inputs(span, range(1, 2))
        kinetics = kinetics_of(self._species, 1, given.variables)
        y, _ = settle(given.transports, kinetics, self._read(rows[0]), self._is_linear)
        rows[1] = self._written(y)
        if np.isfinite(y.sum()):
            return None
        return (
            "No steady state was found. Sources must balance what reactions remove; with a "
            "nonlinear one, set the initial state nearer to the solution."
        )

    def advance_tangent(self, span: Span, step: int, tangents: Tangents) -> None:
        given, y, jacobian, slopes = self._linearised(span)
        flow, variables = self._changes(given.at, tangents)
        load = np.einsum("ijn,jn->in", slopes, variables)
        for row, one, state in zip(load, self._species, y, strict=True):
            row += Transport(self._layout, one.mobility * flow, 0.0, 0.0).apply(state)
        tangents.rows.blocks[self.index][0][1] = self._written(jacobian.solve(load))

    def advance_adjoint(self, span: Span, step: int, duals: Duals) -> None:
        given, y, jacobian, slopes = self._linearised(span)
        rows, weights = duals.rows.blocks[self.index][0], self._operators.box.weights
        p = jacobian.solve(self._read(rows[1]) / weights, -1.0)
        flow = np.zeros((self._operators.dimension, len(weights)))
        for one, transport, *pair in zip(self._species, given.transports, p, y, strict=True):
            flow += one.mobility * transport.flow_derivative(*pair)
        self._pass_on(given.at, flow, np.einsum("ijn,in->jn", slopes, p * weights), duals)
        rows[1] = self._written(p / self._storages)

    def _linearised(self, span: Span) -> tuple[_Step, Floats, Jacobian, Floats]:
        given, y = self._inputs(span, range(1, 2)), self._read(span.rows.blocks[self.index][0][1])
        slopes = kinetics_of(self._species, 1, given.variables)(0.0, y).slopes
        return given, y, Jacobian(given.transports, slopes), slopes[:, len(y) :]
