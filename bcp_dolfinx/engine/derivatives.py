"""The chain rule through the inputs: forwards for tangents, and backwards for duals."""

from collections.abc import Hashable, Mapping
from contextlib import ExitStack

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.values import Moment, Rows, Table


class Tangents:
    """The derivative of every name, from those of the fields' rows and of some controls."""

    def __init__(self, rows: Rows, controls: Mapping[str, Table]) -> None:
        self.rows, self._controls = rows, controls
        self._kept: dict[str, tuple[Hashable, Floats]] = {}

    def of(self, at: Moment, name: str) -> Floats | None:
        """None stands for zero."""
        system = at.span.system
        if name in system.controls:
            table = self._controls.get(name)
            return (
                None if table is None else table.row(system.controls[name].row_of(at.substep.step))
            )
        if name in system.field_of:
            stencil = at.known_stencil(name)
            return self.rows.combined(system.field_of[name].name, stencil) if stencil else None
        if not system.varies(name):
            return None
        if (original := system.inputs[name].copies) is not None:
            return self.of(at, original)
        version = at.version(name)
        if name not in self._kept or self._kept[name][0] != version:
            self._kept[name] = version, system.inputs[name].tangent(at, self)
        return self._kept[name][1]


class Duals:
    """Gathers derivatives by any names, and passes them on to the fields' rows and the controls.

    Those of one version are summed first. So a velocity that serves many steps is passed on once.
    """

    def __init__(self, rows: Rows, controls: Mapping[str, Table]) -> None:
        self.rows, self.controls = rows, controls
        self._pending: dict[str, tuple[Hashable, Moment, Floats]] = {}
        self._open: dict[str, tuple[int, Floats, ExitStack]] = {}

    def of(self, at: Moment, name: str) -> Floats:
        """The array to add to, until the next call."""
        system = at.span.system
        if name in system.controls:
            if name not in self.controls:
                return np.zeros(len(at[name]))
            return self._row(name, system.controls[name].row_of(at.substep.step))
        version: Hashable
        if (field := system.field_of.get(name)) is not None:
            size, version = field.size, (stencil := at.known_stencil(name))
            if len(stencil) == 1 and stencil[0][1] == 1:
                return self.rows.combined(field.name, stencil)
        elif (original := system.inputs[name].copies) is not None:
            return self.of(at, original)
        else:
            size, version = system.inputs[name].size, at.version(name)
        if name in self._pending and self._pending[name][0] != version:
            self._pass_on(name)
        if name not in self._pending:
            self._pending[name] = version, at, np.zeros(size)
        return self._pending[name][2]

    def flush_fields(self) -> None:
        """Pass on all that is bound for the rows of a field."""
        while names := [n for n, (_, at, _) in self._pending.items() if _reaches_rows(at, n)]:
            self._pass_on(names[0])

    def flush(self) -> None:
        while self._pending:
            self._pass_on(next(iter(self._pending)))
        while self._open:
            self._open.popitem()[1][2].close()

    def _row(self, name: str, index: int) -> Floats:
        """It stays open, since it may be on disk."""
        if name in self._open:
            if self._open[name][0] == index:
                return self._open[name][1]
            self._open[name][2].close()
        stack = ExitStack()
        row: Floats = stack.enter_context(self.controls[name].edit(slice(index, index + 1)))[0]
        self._open[name] = index, row, stack
        return row

    def _pass_on(self, name: str) -> None:
        _, at, dual = self._pending.pop(name)
        system = at.span.system
        if name not in system.field_of:
            system.inputs[name].add_transposed(at, dual, self)
            return
        array, first = self.rows.fields[system.field_of[name].name]
        for number, weight in at.known_stencil(name):
            array[number - first] += weight * dual


def _reaches_rows(at: Moment, name: str) -> bool:
    return at.span.system.reads_fields(name)
