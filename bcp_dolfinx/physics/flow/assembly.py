"""Builds the background, the actuators and the drive that a problem describes."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.amplitudes import Amplitudes
from bcp_dolfinx.control.force import Forces
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.physics.flow.background import Background, ChangingBackground, SteadyBackground
from bcp_dolfinx.physics.flow.drive import DirectDrive, Drive
from bcp_dolfinx.physics.flow.forcing import Forcing
from bcp_dolfinx.physics.flow.forms import viscous_matrix
from bcp_dolfinx.physics.flow.given import GivenFlow, Projector
from bcp_dolfinx.physics.flow.inertial import InertialDrive, Inputs
from bcp_dolfinx.physics.flow.marching import March, MarchedBackground
from bcp_dolfinx.physics.flow.moving import actuated, kinds_of_wall, moved, outlets
from bcp_dolfinx.physics.flow.navier_stokes import FlowFailure, NavierStokes
from bcp_dolfinx.physics.flow.openings import Shell, Vector, is_steady, sampled
from bcp_dolfinx.physics.flow.stokes import Stokes
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.problem import acts_through_inertia
from bcp_dolfinx.space.symbols import Symbols


class Flows:
    """All methods are collective. `direct` allows MUMPS, and `store` keeping a flow per step."""

    def __init__(
        self, symbols: Symbols, clock: Clock, segments: Sequence[range], direct: bool, store: bool
    ) -> None:
        self._symbols, self._clock, self._segments = symbols, clock, segments
        self._operators, self._problem = symbols.operators, symbols.problem
        self._direct, self._store = direct, store
        self._together = self._operators.grid.ranks.watch.together
        self._is_inertial = acts_through_inertia(self._problem)
        self._doubts: list[str] = []

    def for_velocities(self, make: Callable[[], ControlSpace]) -> tuple[ControlSpace, Drive]:
        background = self._background()
        self._free_solvers(background)
        with self._together():
            space = make()
        return space, DirectDrive(space, self._clock.timeline, background, self._doubts)

    def for_actuators(self) -> tuple[ControlSpace, Drive]:
        operators, actuators, background = (
            self._operators,
            self._problem.actuator,
            self._background(),
        )
        width = operators.part.points.size
        stacks = np.zeros((len(actuators), width + len(operators.part.coarse_vertices)))
        inputs = Inputs(*np.zeros((3, len(actuators), width)))  # pages are taken only when written
        walls = actuated(self._shell)
        for k, actuator in enumerate(actuators):
            if actuator.velocity is not None and k not in walls:
                given = self._given(f"actuator.{k}.velocity", actuator.velocity, [0.0])
                stacks[k, :width] = inputs.patterns[k] = given(0.0)
                self._doubts += given.doubts()
                continue
            stokes = self._stokes[1]
            moving = [walls[k]] if k in walls else []
            forcing = Forcing(self._symbols, stokes.walls, moving, actuator.force)
            inputs.lifts[k], inputs.loads[k] = forcing.lift(0.0), forcing.load(0.0)
            with self._together():
                if self._clock.rule.is_steady or not self._is_inertial:
                    stokes.drift.refuse_net_force(f"actuator.{k}.force", inputs.loads[k])
                stacks[k] = stokes.solve(inputs.loads[k], inputs.lifts[k])
        self._free_solvers(background)
        space = Amplitudes(operators, stacks[:, :width].copy(), [one.range for one in actuators])
        pressures = stacks[:, width:].copy()
        return space, self._drive(space, background, inputs, lambda row: row @ pressures)

    def for_forces(self) -> tuple[ControlSpace, Drive]:
        background, stokes = self._background(), self._stokes[1]
        self._free_solvers(background, but=stokes)
        width = stokes.walls.width
        space = Forces(self._operators, lambda load: stokes.solve(load)[:width], stokes.viscous)
        mass, nothing = space.mass.matrix, sp.csr_array((width, width))
        inputs = Inputs(nothing, mass, nothing)
        return space, self._drive(
            space, background, inputs, lambda f: stokes.solve(mass @ f)[width:]
        )

    def _drive(
        self,
        space: ControlSpace,
        background: Background | None,
        inputs: Inputs,
        pressure: Callable[[Floats], Floats],
    ) -> Drive:
        if self._is_inertial:
            assert background is not None
            equations = NavierStokes(self._stokes[1], steady=self._clock.rule.is_steady)
            march = March(equations, self._clock, self._segments)
            return InertialDrive(march, inputs, background, self._forcing, self._doubts)
        keep, timeline = self._store and isinstance(space, Forces), self._clock.timeline
        own_pressure = pressure if self._problem.flow.model else None
        return DirectDrive(space, timeline, background, self._doubts, own_pressure, keep)

    def _background(self) -> Background | None:
        flow, width = self._problem.flow, self._operators.part.points.size
        if flow.velocity is not None:
            steady = is_steady(self._operators.domain, flow.velocity)
            given = self._given("flow.velocity", flow.velocity, [0.0] if steady else self._times)
            background = self._without_memory(given, steady)
            self._doubts += given.doubts()
            return background
        if flow.model is None:
            return None
        forcing = self._forcing
        if flow.model == "stokes":
            return self._without_memory(self._stokes_flow, forcing.is_steady)
        if forcing.is_steady and flow.initial is None:
            return self._without_memory(self._steady_flow, True)
        with self._together():
            initial = self._steady_flow(0.0) if flow.initial is None else None
        if flow.initial is not None:
            initial = np.pad(self._initial(flow.initial), (0, self._stokes[0].walls.size - width))
        march = March(NavierStokes(self._stokes[0], steady=False), self._clock, self._segments)
        return MarchedBackground(
            march, lambda _, t: (forcing.lift(t), forcing.load(t)), lambda: np.asarray(initial)
        )

    def _without_memory(self, solve: Callable[[float], Floats], steady: bool) -> Background:
        width = self._operators.part.points.size
        with self._together():
            if steady:
                return SteadyBackground(solve(0.0), width)
            return ChangingBackground(solve, width, self._clock, self._store)

    def _stokes_flow(self, time: float) -> Floats:
        stokes, load = self._stokes[0], self._forcing.load(time)
        stokes.drift.refuse_net_force("flow.force", load)
        return stokes.solve(load, self._forcing.lift(time))

    def _steady_flow(self, time: float) -> Floats:
        stokes, load = self._stokes[0], self._forcing.load(time)
        remedy = "" if self._clock.rule.is_steady else ", give flow.initial to start from"
        stokes.drift.refuse_net_force("flow.force", load, remedy)
        start = np.pad(self._forcing.lift(time), (0, stokes.walls.size - stokes.walls.width))
        equations = NavierStokes(stokes, steady=True)
        try:
            return equations.continued(start, load)
        except FlowFailure as failure:
            raise FlowFailure(f"flow: {failure}") from None
        finally:
            equations.close()

    def _initial(self, velocity: Vector) -> Floats:
        """The nearest flow that the walls allow, which is where a sudden start leads at once."""
        operators, walls, lift = self._operators, self._stokes[0].walls, self._forcing.lift(0.0)
        given, wet = np.zeros(operators.part.points.shape), operators.in_fluid
        with self._together():
            given[wet] = sampled(operators.domain, velocity, operators.part.points[wet])(0.0)
        project = Projector(walls, self._direct)
        flow = project(lift + walls.free(given.ravel() - lift))
        project.close()
        return flow

    def _given(self, key: str, velocity: Vector, times: list[float]) -> GivenFlow:
        projector = self._projector
        with self._together():
            given = GivenFlow(key, velocity, projector)
            for time in times:
                given.sample(time)
        return given

    def _free_solvers(self, background: Background | None, but: Stokes | None = None) -> None:
        """Those that have done their work."""
        made, flow = vars(self), self._problem.flow
        ages = isinstance(background, ChangingBackground)
        if "_projector" in made and not (ages and flow.velocity):
            self._projector.close()
        for stokes in made.get("_stokes", ()):
            if stokes is not but and not (ages and stokes is self._stokes[0]):
                stokes.close()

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

    @cached_property
    def _stokes(self) -> tuple[Stokes, Stokes]:
        """For the background, and for the control. Mostly they are one."""
        operators, viscosity = self._operators, self._problem.flow.viscosity or 0.0
        viscous = viscosity * viscous_matrix(operators, outlets(operators.domain))
        kinds = kinds_of_wall(self._shell)
        is_one = (kinds[0] == kinds[1]).all() or self._problem.control.kind in ("field", "uniform")
        made = [
            Stokes(Walls(operators, self._shell, one), viscosity, viscous, self._direct)
            for one in kinds[: 1 if is_one else 2]
        ]
        return made[0], made[-1]

    @cached_property
    def _forcing(self) -> Forcing:
        walls, force = self._stokes[0].walls, self._problem.flow.force
        return Forcing(self._symbols, walls, moved(self._shell), force, self._times)
