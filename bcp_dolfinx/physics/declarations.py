"""Which UFL coefficient stands for which name, and how each is given its value at a moment."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.system import (
    TIME,
    Input,
    Schedule,
    System,
)
from bcp_dolfinx.engine.values import Inputs, Moment, OneRow, Span
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.space.operators import Operators


class Declarations:
    def __init__(self, operators: Operators, clock: Clock) -> None:
        self.operators, self.clock, self.assembler = operators, clock, operators.assembler
        self.inputs: dict[str, Input] = {}
        self.functions: dict[str, Any] = {}
        self._names: dict[Any, str] = {}
        self._updates: dict[Any, tuple[str, Callable[[float], None]]] = {}
        self._faults: list[list[InputError]] = []
        self._schedules: dict[str, Schedule] = {}
        self._at_rest: dict[str, Any] = {}
        self._rest = Inputs(System(clock, [], self.inputs, self._schedules), self._at_rest)
        self.time = TIME
        """The name of the time at which data are taken."""
        self.t = self._clock_constant()

    def declare(self, name: str, space: Any, at_rest: Any = None) -> Any:
        """The Function that stands for a field or a control, which is zero at rest by default."""
        function = self._function(name, space)
        size = len(self.operators.part) * space.dofmap.bs
        self.rest_at(name, at_rest or LazyRow(partial(np.zeros, size)))
        return function

    def rest_at(self, name: str, table: Any) -> None:
        self._schedules[name], self._at_rest[name] = Schedule(), table

    def add(self, function: Input) -> str:
        self.inputs[function.name] = function
        return function.name

    def symbol(self, name: str, space: Any = None) -> Any:
        """The Function that stands for an input; by default, for a nodal scalar."""
        return self.functions.get(name) or self._function(name, space or self.assembler.space)

    def at_rest(self, given: Mapping[str, Floats] | None = None, time: float = 0.0) -> Moment:
        """With no flow, and with the species and the variables as the problem starts them."""
        step = next(iter(self.clock.timeline.steps), 1)
        substep = self.clock.of_step(step)[0]._replace(step_time=time)
        return Moment(Span(self._rest, range(0)), substep, 1.0, given or {}, time=time)

    def sources(self, *names: str) -> frozenset[str]:
        """The fields, variables and times that some names depend on, through any inputs."""
        return self._rest.system.sources(*names)

    def following(self, coefficient: Any, update: Callable[[float], None], steady: bool) -> Any:
        """Have `update` called whenever a form with this coefficient moves to another time."""
        if steady:
            try:
                update(0.0)
            except InputError as error:
                self._fault(error)
            return coefficient
        loaded = [np.nan]

        def update_once(time: float) -> None:
            if time != loaded[0]:
                update(time)
                loaded[0] = time

        self._updates[coefficient] = self.time, update_once
        return coefficient

    @contextmanager
    def deferring_faults(self) -> Iterator[None]:
        """Bad data on one rank must not take it out of the assembly that the others wait in."""
        self._faults.append(faults := list[InputError]())
        try:
            yield
        finally:
            self._faults.pop()
        if faults:
            raise faults[0]

    def set_time(self, coefficient: Any, time: float) -> None:
        if coefficient in self._updates:
            self._updates[coefficient][1](time)

    def reads(self, form: Any) -> frozenset[str]:
        """The names on which a form or an expression depends, the times included."""
        given = _terminals(form)
        times = [self._updates[item][0] for item in given if item in self._updates]
        return frozenset([*times, *(self._names[item] for item in given if item in self._names)])

    def loader(self, form: Any) -> Callable[[Moment], None]:
        """Gives the symbols of `form`, and so of its derivatives, the values of a moment."""
        given = _terminals(form)
        named = sorted(self._names[item] for item in given if item in self._names)
        loads = [(name, partial(self.load, self.functions[name])) for name in named]
        updates = [self._updates[item] for item in given if item in self._updates]

        def set_moment(at: Moment) -> None:
            for name, load in loads:
                load(at[name])
            for time, update in updates:
                update(at.time if time == TIME else at.substep.step_time)

        return set_moment

    def is_nodal(self, space: Any) -> bool:
        return not space.ufl_element().is_quadrature

    def load(self, function: Any, values: Floats) -> None:
        if self.is_nodal(function.function_space):
            self.assembler.load(function, values)
        else:
            function.x.array[:] = values

    def _function(self, name: str, space: Any) -> Any:
        self.functions[name] = function = fem.Function(space)
        self._names[function] = name
        return function

    def _clock_constant(self) -> Any:
        t = self.assembler.constant(0.0)
        return self.following(t, partial(setattr, t, "value"), False)

    def _fault(self, error: InputError) -> None:
        if not self._faults:
            raise error
        self._faults[-1].append(error)


class LazyRow(OneRow):
    def __init__(self, compute: Callable[[], Floats]) -> None:
        self._compute = compute

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        return self._compute()


def _terminals(form: Any) -> list[Any]:
    if isinstance(form, ufl.Form):
        return [*form.coefficients(), *form.constants()]
    analysis = ufl.algorithms.analysis
    return [*analysis.extract_coefficients(form), *analysis.extract_constants(form)]
