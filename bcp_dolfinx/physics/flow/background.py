"""The flow to which the control adds, and the flow from which a run starts."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Block
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.rules import Clock, QuasiSteady
from bcp_dolfinx.engine.sweeps import Run, Sweeps
from bcp_dolfinx.engine.system import Input, extrapolated
from bcp_dolfinx.engine.values import Moment, OneRow, Span
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.physics.darcy.law import HEAD
from bcp_dolfinx.physics.names import FLOW, FLOW_PRESSURE


class Background(Protocol):
    """Methods are collective in space, and take the steps of this time group."""

    is_steady: bool

    def during(self, step: int) -> Floats:
        """The velocity that carries the scalar, followed by the pressure if there is one."""

    def after(self, step: int) -> Floats:
        """Likewise at the end of the step."""


class SteadyBackground:
    is_steady = True

    def __init__(self, flow: Floats) -> None:
        self._flow = flow

    def during(self, step: int) -> Floats:
        return self._flow

    after = during


class GivenBackground:
    """Unless it may `store` its steps, each is made admissible when it is needed."""

    is_steady = False

    def __init__(self, at_time: Callable[[float], Floats], clock: Clock, store: bool) -> None:
        self._at_time, self._timeline = at_time, clock.timeline
        self.during = lru_cache(None if store else 1)(lambda n: at_time(clock.centre_time(n)))
        for step in clock.timeline.steps:  # what is wrong with the flow must be known now
            self.during(step)

    def after(self, step: int) -> Floats:
        return self._at_time(self._timeline.time(step))


class ComputedBackground:
    """The run of a flow model under no control. Making one is collective."""

    is_steady = False

    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps, self._run = sweeps, sweeps.solve({})
        with sweeps.grid.ranks.watch.together():
            if self._run.failure is not None:
                raise SolverError(f"flow: {self._run.failure}")

    def during(self, step: int) -> Floats:
        return _joined(self._run.span(self._run.segment_of(step)).after(step))

    def after(self, step: int) -> Floats:
        return _joined(end_of_step(self._sweeps, self._run, step))


def end_of_step(sweeps: Sweeps, run: Run, step: int) -> Moment:
    """A moment at which the flow is that at the end of a step, and not the one held over it.

    The flow takes what remains of the step. Nothing depends on that, so a failure is passed over.
    """
    clock, fields = sweeps.system.clock, sweeps.system.fields
    is_solved = FLOW in fields or HEAD in fields
    span = run.span(run.segment_of(step)) if is_solved else Span(run.inputs, range(0))
    at = span.after(step)
    if clock.rule.is_steady or run.failure is not None or (step and clock.rule.centre == 1):
        return at
    if FLOW in fields and fields[FLOW].stepping is clock:
        return at
    species = [name for name in fields if fields[name].stepping is clock and is_solved]
    given = {extrapolated(name): at[name] for name in species}
    for block in sweeps.blocks:
        if isinstance(block, Block) and isinstance(stepping := block.stepping, QuasiSteady):
            rows, first = span.rows.blocks[block.index]
            earlier, found = rows[: step - first + 1], np.empty(block.size)
            if stepping.starts_at(step):
                found[:], flow = rows[1 - first], block.parts[FLOW]
                found[flow] = earlier[-1, flow]
            elif block.solve(span, stepping.to_end(step), earlier, found, given) is not None:
                found = earlier[-1]
            given |= {name: found[part] for name, part in block.parts.items()}
    return Moment(span, QuasiSteady(clock).to_end(step), 1.0, given)


def _joined(at: Moment) -> Floats:
    return np.append(at[FLOW], at[FLOW_PRESSURE])


class SteadyFlow(Input):
    """The velocity of a steady system, as a function of the controls of that system.

    `names` has, for each of those, the name here whose value it takes.
    """

    name = "initial flow"

    def __init__(self, sweeps: Sweeps, names: Mapping[str, str]) -> None:
        self._sweeps, self._names = sweeps, dict(sorted(names.items()))
        self.size, self.reads = sweeps.system.fields[FLOW].size, frozenset(names.values())
        self._version: object = None

    def value(self, at: Moment) -> Floats:
        return self._run_at(at).value(FLOW, 1).copy()

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        changes = {own: tangents.of(at, name) for own, name in self._names.items()}
        direction = {own: OneRow(change) for own, change in changes.items() if change is not None}
        return self._sweeps.tangent(self._run_at(at), direction)[0][range(1, 2)][FLOW][1].copy()

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        varying = {own: name for own, name in self._names.items() if at.span.system.varies(name)}
        out = {own: OneRow(np.zeros(len(at[name]))) for own, name in varying.items()}

        def seed(span: Span, inner: Duals) -> None:
            inner.rows[FLOW][1] += dual

        list(self._sweeps.adjoint(self._run_at(at), seed, out))
        for own, name in varying.items():
            duals.of(at, name)[:] += out[own].values

    def _run_at(self, at: Moment) -> Run:
        if (version := at.versions(self.reads)) != self._version:
            controls = {own: OneRow(at[name]) for own, name in self._names.items()}
            self._run, self._version = self._sweeps.forward(controls), version
        return self._run
