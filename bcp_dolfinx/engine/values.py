"""The values of a system's names at a moment of a run, and their versions.

Two values of one name are equal if their versions are. Every cache keys on versions.
"""

import itertools
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Substep
from bcp_dolfinx.engine.system import STEP_TIME, TIME, Instant, System, rate_of

_SERIAL = itertools.count()
_NONE: Mapping[str, Floats] = {}

type Stencil = tuple[tuple[int, float], ...]
"""The numbers of some rows of a field, and their weights."""


class Table(Protocol):
    """The rows of a control, or of its dual. A `Series` is one."""

    def row(self, index: int) -> Floats: ...

    def edit(self, rows: slice) -> AbstractContextManager[Floats]: ...


class OneRow:
    """A table whose only row is a given array."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def row(self, index: int) -> Floats:
        return self.values

    def edit(self, rows: slice) -> AbstractContextManager[Floats]:
        return nullcontext(self.values[None])


class Rows:
    """The values of all fields over some steps: one row for each substep, and some before them.

    A row has the number of the substep that leads to it. The fields of a block share an array.
    """

    def __init__(self) -> None:
        self.blocks: list[tuple[Floats, int]] = []
        """Each array with the number of its first row."""
        self.fields: dict[str, tuple[Floats, int]] = {}
        self._before: dict[str, int] = {}
        self._layouts: list[tuple[int, Mapping[str, slice]]] = []

    def add(self, array: Floats, first: int, before: int, parts: Mapping[str, slice]) -> None:
        """The next block, whose row number `before` has the values before the steps."""
        self.blocks.append((array, first))
        self._layouts.append((before, parts))
        for name, part in parts.items():
            self.fields[name], self._before[name] = (array[:, part], first), before - first

    def __getitem__(self, field: str) -> Floats:
        """The value before the steps, and that after each substep."""
        return self.fields[field][0][self._before[field] :]

    def zeros(self) -> "Rows":
        """New rows like these."""
        rows = Rows()
        for (array, first), (before, parts) in zip(self.blocks, self._layouts, strict=True):
            rows.add(np.zeros(array.shape), first, before, parts)
        return rows

    def combined(self, field: str, stencil: Stencil) -> Floats:
        array, first = self.fields[field]
        if len(stencil) == 1 and stencil[0][1] == 1:
            return array[stencil[0][0] - first]  # type: ignore[no-any-return]
        # As differences, which a large offset does not drown in rounding.
        base = array[stencil[0][0] - first]
        found: Floats = round(sum(weight for _, weight in stencil), 12) * base
        for number, weight in stencil[1:]:
            found += weight * (array[number - first] - base)
        return found


class Inputs:
    """The controls of one run, and the values of the inputs that follow from them."""

    def __init__(self, system: System, controls: Mapping[str, Table]) -> None:
        self.system, self.controls, self.serial = system, controls, next(_SERIAL)
        self.kept: dict[str, dict[Hashable, Floats]] = {}


class Span:
    """A run over some of its steps. Without `rows`, only what is free of the fields is known."""

    def __init__(self, inputs: Inputs, steps: range, rows: Rows | None = None) -> None:
        self.inputs, self.system, self.steps = inputs, inputs.system, steps
        self.rows = Rows() if rows is None else rows

    def during(self, substep: Substep, instant: Instant = "stage") -> "Moment":
        """Where a substep takes its terms."""
        theta = substep.theta if instant == "stage" else float(instant == "end")
        return Moment(self, substep, theta)

    def before(self, step: int) -> "Moment":
        """The fields at the start of a step, with the flow and the controls of that step."""
        clock = self.system.clock
        return Moment(self, clock.of_step(step)[0], 0.0, time=clock.timeline.time(step - 1))

    def after(self, step: int) -> "Moment":
        """Likewise at its end. Step 0 ends where step 1 starts."""
        clock = self.system.clock
        if not step:
            return self.before(1)
        return Moment(self, clock.of_step(step)[-1], 1.0, time=clock.timeline.time(step))


class Moment:
    """`at[name]` is the value of any name, with the fields at (1 - θ) y + θ y⁺ of a substep.

    Args:
        given: values that stand in for those of the run, such as the iterates of Newton's method.
        unknown: the fields whose stage is being solved for, and so is left out of derivatives.
    """

    __slots__ = (
        "_given",
        "_serial",
        "_values",
        "_versions",
        "span",
        "substep",
        "theta",
        "time",
        "unknown",
    )

    def __init__(
        self,
        span: Span,
        substep: Substep,
        theta: float,
        given: Mapping[str, Floats] = _NONE,
        unknown: frozenset[str] = frozenset(),
        time: float | None = None,
    ) -> None:
        self.span, self.substep, self.theta, self.unknown = span, substep, theta, unknown
        self.time = substep.time if time is None else time
        self._given, self._values, self._serial = given, dict(given), next(_SERIAL)
        self._versions: dict[str, Hashable] = {}

    def __getitem__(self, name: str) -> Floats:
        found = self._values.get(name)
        if found is None:
            found = self._values[name] = self._evaluate(name)
        return found

    def but(self, given: Mapping[str, Floats], time: float | None = None) -> "Moment":
        """With some other values."""
        time = self.time if time is None else time
        return Moment(self.span, self.substep, self.theta, {**self._given, **given}, time=time)

    def version(self, name: str) -> Hashable:
        found = self._versions.get(name)
        if found is None:
            found = self._versions[name] = self._version(name)
        return found

    def _version(self, name: str) -> Hashable:
        system = self.span.system
        if name in self._given:
            return self._serial
        if name in system.controls:
            return self.span.inputs.serial, system.controls[name].row_of(self.substep.step)
        if (field := system.field_of.get(name)) is not None:
            if field.stepping is system.clock and name in (field.name, rate_of(field.name)):
                return self._serial
            if name in system.follows:
                return self.versions(system.follows[name])
            return self.span.inputs.serial, self.substep.step_time
        if name == TIME:
            return self.time
        if name == STEP_TIME:
            return self.substep.step_time
        return self.versions(system.inputs[name].reads)

    def versions(self, names: Iterable[str]) -> Hashable:
        return tuple([self.version(name) for name in names])

    def stencil(self, name: str) -> Stencil:
        """The rows that make up a field's value, rate or extrapolation."""
        system, substep = self.span.system, self.substep
        field, clock = system.field_of[name], system.clock
        if field.stepping is not clock:
            substep = field.stepping.of_step(substep.step)[0]
        number = substep.number
        if name == field.name:
            theta = self.theta if field.stepping is clock else 1.0
            if theta in (0, 1):
                return ((number - 1 + int(theta), 1.0),)
            return (number - 1, 1 - theta), (number, theta)
        if name == rate_of(field.name):
            factor = substep.shift * substep.theta
            earlier = ((number - 1 - k, -factor * w) for k, w in enumerate(substep.history))
            return (number, factor), *earlier
        last, ahead = (substep.step - 1) * clock.stride, clock.rule.centre
        return (last, 1 + ahead), (last - clock.stride, -ahead)

    def known_stencil(self, name: str) -> Stencil:
        """Likewise, less the share of an unknown stage Y: the value is y + (θ/θ_Y) (Y - y)."""
        if name not in self.unknown:
            return self.stencil(name)
        weight = 1 - self.theta / self.substep.theta
        return ((self.substep.number - 1, weight),) if weight else ()

    def _evaluate(self, name: str) -> Floats:
        span = self.span
        system = span.system
        if name in system.controls:
            return span.inputs.controls[name].row(system.controls[name].row_of(self.substep.step))
        if name in system.field_of:
            return span.rows.combined(system.field_of[name].name, self.stencil(name))
        function = system.inputs[name]
        version, kept = self.versions(function.reads), span.inputs.kept.setdefault(name, {})
        if (found := kept.get(version)) is None:
            if not function.keeps_all:
                kept.clear()
            found = kept[version] = function.value(self)
        return found
