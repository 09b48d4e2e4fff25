"""A Stokes or Navier-Stokes flow model: as a background, or as fields of the problem's system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import STEADY, Clock
from bcp_dolfinx.engine.sweeps import Sweeps
from bcp_dolfinx.engine.system import STEP_TIME, TIME, Field, Known, Schedule, System
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError, SolverError
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.physics.flow.background import (
    Background,
    ComputedBackground,
    SteadyBackground,
    SteadyFlow,
)
from bcp_dolfinx.physics.flow.boundary import wall_velocities
from bcp_dolfinx.physics.flow.equations import FlowTerms, Momentum
from bcp_dolfinx.physics.flow.given import Projector
from bcp_dolfinx.physics.flow.moving import kinds_of_wall, moved
from bcp_dolfinx.physics.flow.openings import Shell, Vector, sampled
from bcp_dolfinx.physics.flow.stokes import Stokes
from bcp_dolfinx.physics.flow.terms import Fluid
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.names import CONTROL, FLOW, FLOW_PRESSURE, initial_of
from bcp_dolfinx.physics.steppers import Steppers
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.transient import sweeps_of
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.problem import acts_through_inertia, variable_names
from bcp_dolfinx.runtime.series import BLOCK
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.patterns import Patterns


class FlowModel:
    """All methods are collective. This group needs the flow's data at `times`.

    Attributes:
        of_background, of_control: Stokes's equations between the walls that each obeys.
        is_solved: whether the flow depends on unknowns in any way but as a sum of fixed flows.
    """

    def __init__(
        self, s: Symbols, patterns: Patterns, shell: Shell, times: list[float], direct: bool
    ) -> None:
        self._symbols, self._patterns, self._times, operators = s, patterns, times, s.operators
        self._together, self._direct, problem = (
            operators.grid.ranks.watch.together,
            direct,
            s.problem,
        )
        with self._together():
            self.fluid = Fluid(s, times)
        with self._together():
            self._terms = terms = FlowTerms(s, self.fluid)
        self.potentials = self.fluid.potentials
        is_driven = problem.control.kind == "force" or any(
            a.where or a.force for a in problem.actuator
        )
        kinds, kit = kinds_of_wall(shell), SolverKit(direct, operators.kit.tuned)
        both = [
            Stokes(Walls(operators, shell, one), terms.friction, terms.like, kit)
            for one in kinds[: 1 + (is_driven and (kinds[0] != kinds[1]).any())]
        ]
        self.of_background, self.of_control = both[0], both[-1]
        self._lift = wall_velocities(s, both[0].walls, moved(shell), times)
        reads = [name for entry in terms.entries for name in entry.term.reads]
        reads += self.fluid.outlet.reads if self.fluid.outlet else []
        sources = s.sources(self._lift, *reads)
        self._changes = not sources.isdisjoint([STEP_TIME, TIME])
        self._unknown = sources & {*s.words.values(), *variable_names(problem)}
        viscosity, resistance = self.fluid.viscosity, self.fluid.resistance
        is_fixed = viscosity.constant is not None and not resistance.changes
        self.is_solved = (
            bool(self._unknown) or acts_through_inertia(problem) or (is_driven and not is_fixed)
        )
        self._needs_background_solver = False
        with self._together():
            if self._unknown and len(both) > 1:
                raise InputError(
                    "boundary: a wall that stops only the control, on a part with inflow, cannot "
                    "go with a flow that depends on fields or variables; remove that wall"
                )
            self._refuse_net_force()

    def background(self, segment: int) -> Background | None:
        """None if the flow depends on unknowns. `segment` is 0 if little may be kept."""
        s, initial = self._symbols, self._symbols.problem.flow.initial
        if self._unknown:
            return None
        if not self._changes and initial is None:
            return SteadyBackground(self._steady_flow())
        momentum = Momentum(self._terms, self.of_background, s.clock)
        fields = momentum.fields(
            self._prescribed(), self._initial() if momentum.has_memory else None
        )
        self._needs_background_solver = not momentum.has_memory
        system = System(s.clock, fields, s.inputs, {})
        least = max(BLOCK, int(np.sqrt(s.clock.timeline.count)))
        return ComputedBackground(self._sweeps(system, momentum, segment or least))

    def solved(
        self, background: str | None, lifts: Any, more: Sequence[Term]
    ) -> tuple[list[Field], list[Unknown]]:
        """The fields of the whole flow, when the control moves walls by `lifts` or adds terms.

        Where a wall stops the control alone, the whole flow is held to the `background`.
        """
        s, walls = self._symbols, self.of_control.walls
        momentum = Momentum(self._terms, self.of_control, s.clock)
        parts = {background or self._lift: walls.prescribed}
        parts |= {} if lifts is None else {CONTROL: walls.prescribed @ lifts}
        prescribed = s.add(Combination("held velocities", len(walls.fixed), parts))
        initial = self._initial() if momentum.stepping.depth else None
        return momentum.fields(prescribed, initial, more), momentum.parts

    def background_level(self, name: str) -> str:
        """A new input: the mean of the background's pressure in pieces closed to the control."""
        walls = self.of_control.walls

        def level(at: Moment) -> Floats:
            return at[name][walls.width :] - walls.levelled(at[name][walls.width :])

        return self._symbols.add(Known("level of the pressure", level, name))

    def free_solvers(self, keep_control: bool) -> None:
        """Those of Stokes's equations that have done their work."""
        kept = [self.of_control] * keep_control + [
            self.of_background
        ] * self._needs_background_solver
        for stokes in (self.of_background, self.of_control):
            if stokes not in kept:
                stokes.close()

    def _refuse_net_force(self) -> None:
        flow, rigid = self._symbols.problem.flow, self.of_background.rigid
        has_memory = self.fluid.has_inertia and not self._symbols.clock.rule.is_steady
        remedy = ", give flow.initial to start from" * has_memory
        for index, time in enumerate(self._times if self._changes else [0.0]):
            load = self._terms.load(time)  # which also finds data that are not finite
            if not has_memory or (index == 0 and flow.initial is None):
                rigid.refuse_net_force("flow.force", load, remedy)

    def _prescribed(self) -> str:
        walls = self.of_background.walls
        parts = {self._lift: walls.prescribed}
        return self._symbols.add(Combination("held by the walls", len(walls.fixed), parts))

    def _sweeps(self, system: System, momentum: Momentum, segment: int) -> Sweeps:
        operators = self._symbols.operators
        steppers = Steppers(operators, self._patterns, system, momentum.parts)
        return sweeps_of(steppers, operators.grid, system, segment)

    def _steady_system(self) -> tuple[Sweeps, Momentum]:
        """Of the data at t = 0, with buoyancy only under Stokes. Each time group has its own."""
        momentum = Momentum(
            self._terms, self.of_background, clock := Clock(STEADY, Timeline(0.0, 1, 1))
        )
        at_once = self._symbols.is_flow_implicit and not self.fluid.has_inertia
        fields = momentum.fields(self._prescribed(), with_buoyancy=at_once)
        controls = dict.fromkeys(self._unknown, Schedule())
        return self._sweeps(
            System(clock, fields, self._symbols.inputs, controls), momentum, 1
        ), momentum

    def _steady_flow(self) -> Floats:
        with self._together():
            sweeps, momentum = self._steady_system()
            run = sweeps.forward({})
            momentum.close()
            if run.failure is not None:
                raise SolverError(f"flow: {run.failure}")
        return np.append(run.value(FLOW, 1), run.value(FLOW_PRESSURE, 1))

    def _initial(self) -> str:
        """The name of the input from which a flow with memory starts."""
        s, given = self._symbols, self._symbols.problem.flow.initial
        if SteadyFlow.name in s.inputs:
            return SteadyFlow.name
        if given is None and self._unknown:
            initial = {s.words[name]: initial_of(name) for name in s.species}
            names = {name: initial.get(name, name) for name in self._unknown}
            return s.add(SteadyFlow(self._steady_system()[0], names))
        flow = (
            self._steady_flow()[: s.operators.part.points.size]
            if given is None
            else self._admitted(given)
        )
        return s.add(Known(SteadyFlow.name, lambda at: flow))

    def _admitted(self, velocity: Vector) -> Floats:
        """The nearest flow that the walls allow, which is where a sudden start leads at once."""
        operators, walls = self._symbols.operators, self.of_background.walls
        given, wet = np.zeros(operators.part.points.shape), operators.in_fluid
        with self._together():
            given[wet] = sampled(operators.domain, velocity, operators.part.points[wet])(0.0)
        lift, project = self._symbols.at_rest()[self._lift], Projector(walls, self._direct)
        flow = project(lift + walls.free(given.ravel() - lift))
        project.close()
        return flow
