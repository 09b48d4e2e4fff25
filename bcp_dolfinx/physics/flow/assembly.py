"""From a problem to its velocity: a background, the control's flow, and any solved for anew."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.amplitudes import Amplitudes
from bcp_dolfinx.control.force import Forces
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.engine.system import STEP_TIME, Field, Known
from bcp_dolfinx.engine.term import MatrixTerm
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.flow.background import Background, GivenBackground, SteadyBackground
from bcp_dolfinx.physics.flow.boundary import lift
from bcp_dolfinx.physics.flow.given import GivenFlow, Projector
from bcp_dolfinx.physics.flow.model import FlowModel
from bcp_dolfinx.physics.flow.moving import WallVelocity, actuated
from bcp_dolfinx.physics.flow.openings import Shell, Vector, is_steady
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.physics.inputs import Combination, LinearMap
from bcp_dolfinx.physics.integrated import true_load
from bcp_dolfinx.physics.names import CONTROL, FLOW, FLOW_PRESSURE, PRESSURE, VELOCITY
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.problem import acts_through_inertia, components, is_zero
from bcp_dolfinx.space.assembler import CompiledForm
from bcp_dolfinx.space.patterns import Patterns

BACKGROUND, _WHOLE_BACKGROUND = "background velocity", "background with its pressure"


class _Action(NamedTuple):
    """What a row of the control does. Each is a matrix or a `LinearMap`, or None for nothing."""

    lifts: Any = None
    """The velocities of the walls."""
    loads: Any = None
    """The dual forces."""
    patterns: Any = None
    """The flows that are added as they are."""
    pressures: Any = None
    """Those of the Stokes flows."""


class Flows:
    """Declares the inputs VELOCITY and PRESSURE. All methods are collective.

    Args:
        velocities: makes the space of a control that is a velocity itself, or is absent.
        direct: allows factors.
        store: allows keeping a flow for each step.

    Attributes:
        fields, unknowns: those of the flow, if it must be solved for in every run.
        doubts: where making a given flow admissible changed it much.
    """

    def __init__(
        self,
        symbols: Symbols,
        patterns: Patterns,
        velocities: Callable[[], ControlSpace],
        segment: int,
        direct: bool,
        store: bool,
    ) -> None:
        self._symbols, self._operators, self._problem = symbols, symbols.operators, symbols.problem
        self._direct, self._store, self._clock = direct, store, symbols.clock
        self._together, problem = self._operators.grid.ranks.watch.together, self._problem
        self.doubts: list[str] = []
        self.fields: list[Field] = []
        self.unknowns: list[Unknown] = []
        self.model: FlowModel | None = None
        if problem.flow.model is not None:
            self.model = FlowModel(symbols.of_flow(), patterns, self._shell, self._times, direct)
        self.background = self._background(segment)
        is_solved = self.model is not None and self.model.is_solved
        self.is_relative = acts_through_inertia(problem) and self.background is not None
        """Whether the control's part of the flow is the whole less the background."""
        self.space, action = self._control(velocities)
        self._declare(action, is_solved)

    def own_part(self, at: Moment) -> Floats:
        """The control's part of the velocity. If that is no sum of parts, its Stokes flow."""
        if self.is_relative:
            return at[VELOCITY] - at[BACKGROUND]
        return self.space.velocity(at[CONTROL])

    def _background(self, segment: int) -> Background | None:
        flow = self._problem.flow
        if self.model is not None:
            return self.model.background(segment if self._store else 0)
        if flow.velocity is None:
            return None
        steady = is_steady(self._operators.domain, flow.velocity)
        given = self._given("flow.velocity", flow.velocity, [0.0] if steady else self._times)
        with self._together():
            found: Background = (
                SteadyBackground(given(0.0))
                if steady
                else GivenBackground(given, self._clock, self._store)
            )
        self.doubts += given.doubts()
        return found

    def _control(self, velocities: Callable[[], ControlSpace]) -> tuple[ControlSpace, _Action]:
        if self._problem.actuator:
            return self._actuators()
        if self._problem.control.kind != "force":
            self._free_solvers()
            with self._together():
                return velocities(), _Action()
        assert self.model is not None
        stokes = self.model.of_control
        self._free_solvers(keep_control=True)
        space = Forces(self._operators, stokes.respond, stokes.viscous)
        mass, width = space.mass.matrix, stokes.walls.width
        pressures = LinearMap(
            lambda force: stokes.solve(mass @ force)[width:],
            lambda dual: mass @ stokes.solve(np.zeros(width), None, dual)[:width],
        )
        return space, _Action(None, mass, None, pressures)

    def _actuators(self) -> tuple[ControlSpace, _Action]:
        operators, actuators = self._operators, self._problem.actuator
        width, moving = operators.part.points.size, actuated(self._shell)
        flows = np.zeros((len(actuators), width + len(operators.part.coarse_vertices)))
        lifts, loads, patterns = np.zeros((3, len(actuators), width))  # pages come when written
        for k, actuator in enumerate(actuators):
            if actuator.velocity is not None and k not in moving:
                given = self._given(f"actuator.{k}.velocity", actuator.velocity, [0.0])
                flows[k, :width] = patterns[k] = given(0.0)
                self.doubts += given.doubts()
                continue
            assert self.model is not None
            stokes = self.model.of_control
            with self._together():
                velocity = WallVelocity(
                    self._shell, stokes.walls.kinds, [moving[k]] if k in moving else []
                )
                lifts[k] = lift(stokes.walls, velocity, 0.0)
            loads[k] = self._load(actuator.force or ())
            with self._together():
                if self._clock.rule.is_steady or not acts_through_inertia(self._problem):
                    stokes.rigid.refuse_net_force(f"actuator.{k}.force", loads[k])
                flows[k] = stokes.solve(loads[k], lifts[k])
        self._free_solvers()
        space = Amplitudes(operators, flows[:, :width].copy(), [one.range for one in actuators])
        has_patterns = any(one.velocity and not one.where for one in actuators)
        return space, _Action(
            lifts.T if moving else None,
            loads.T if any(one.force for one in actuators) else None,
            patterns.T if has_patterns else None,
            flows[:, width:].T.copy(),
        )

    def _load(self, force: Vector) -> Floats:
        s, operators = self._symbols, self._operators
        load = np.zeros(operators.part.points.shape)
        for axis, field in enumerate(components(force, operators.dimension)):
            if not is_zero(field):
                with self._together():
                    symbol = s.on_cells([(field, np.flatnonzero(s.domain.fluid))])
                form = CompiledForm(s.assembler, symbol * s.assembler.test * operators.fluid)
                form.add(1.0, load[:, axis])
                if self._problem.equation.data == "integrated":
                    true, totals = true_load(operators, field, np.flatnonzero(s.domain.fluid))
                    if totals.is_off():
                        load[:, axis] = true
        return load.ravel()

    def _declare(self, action: _Action, is_solved: bool) -> None:
        s, space, part = self._symbols, self.space, self._operators.part
        width, prolongation = part.points.size, part.prolongation
        velocity: dict[str, Any] = {}
        pressure: dict[str, Any] = {}
        if self.background is not None:
            self._declare_background(self.background)
        if is_solved:
            assert self.model is not None
            background = None if self.background is None else BACKGROUND
            more = (
                [] if action.loads is None else [MatrixTerm({CONTROL: -sp.csr_array(action.loads)})]
            )
            self.fields, self.unknowns = self.model.solved(background, action.lifts, more)
            velocity[FLOW], pressure = None, {FLOW_PRESSURE: prolongation, **self.model.potentials}
            if background:
                pressure[self.model.background_level(_WHOLE_BACKGROUND)] = prolongation
        elif self.background is not None:
            velocity[BACKGROUND] = None
            if self.model is not None:
                nothing = sp.csr_array((len(part), width))
                pressure[_WHOLE_BACKGROUND] = sp.hstack([nothing, prolongation], format="csr")
        if is_solved and not space.is_velocity:
            velocity |= {} if action.patterns is None else {CONTROL: action.patterns}
        elif space.exists:
            is_itself = space.is_velocity and space.is_nodal
            velocity[CONTROL] = None if is_itself else LinearMap(space.velocity, self._transposed)
            if action.pressures is not None:
                pressures = action.pressures
                pressure[CONTROL] = LinearMap(
                    lambda row: prolongation @ (pressures @ row),
                    lambda dual: pressures.T @ (prolongation.T @ dual),
                )
        whole = Combination(VELOCITY, width, velocity)
        varying = [name for name in velocity if name != BACKGROUND]
        whole.copies = varying[0] if len(varying) == 1 and velocity[varying[0]] is None else None
        whole.keeps_all = self._store and isinstance(space, Forces) and not is_solved
        s.add(whole)
        s.add(Combination(PRESSURE, len(part), pressure))

    def _declare_background(self, background: Background) -> None:
        s, clock, width = self._symbols, self._clock, self._operators.part.points.size

        def whole(at: Moment) -> Floats:
            step, time = at.substep.step, at.substep.step_time
            if time == clock.centre_time(step):
                return background.during(step)
            return background.after(round(time / clock.timeline.dt))

        s.add(Known(_WHOLE_BACKGROUND, whole, *[STEP_TIME] * (not background.is_steady)))
        s.add(Known(BACKGROUND, lambda at: at[_WHOLE_BACKGROUND][:width], _WHOLE_BACKGROUND))

    def _transposed(self, dual: Floats) -> Floats:
        with self.space.adding_to(row := np.zeros(self.space.width)) as nodal:
            nodal += dual
        return row

    def _given(self, key: str, velocity: Vector, times: list[float]) -> GivenFlow:
        projector = self._projector
        with self._together():
            given = GivenFlow(key, velocity, projector)
            for time in times:
                given.sample(time)
        return given

    def _free_solvers(self, keep_control: bool = False) -> None:
        """Those that have done their work."""
        if "_projector" in vars(self) and not isinstance(self.background, GivenBackground):
            self._projector.close()
        if self.model is not None:
            self.model.free_solvers(keep_control)

    @cached_property
    def _times(self) -> list[float]:
        """At which this group needs the background, for its steps or for the output."""
        timeline = self._clock.timeline
        ends = [timeline.time(step) for step in timeline.steps]
        return [0.0, *map(self._clock.centre_time, timeline.steps), *ends]

    @cached_property
    def _shell(self) -> Shell:
        return Shell(self._operators.domain)

    @cached_property
    def _projector(self) -> Projector:
        kinds = np.full(len(self._shell.pieces), "slip")
        return Projector(Walls(self._operators, self._shell, kinds), self._direct)
