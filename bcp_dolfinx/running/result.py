"""What a run found."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.output.catalogue import VECTORS, of_species, variable_key
from bcp_dolfinx.output.history import read_history
from bcp_dolfinx.output.stored import AMPLITUDES, Fields, SavedRun
from bcp_dolfinx.problem.vocabulary import STATE
from bcp_dolfinx.running.result_spaces import spaces_on
from bcp_dolfinx.runtime.grid import guarded


class Result:
    """Made by `solve` and `open_result`. Ask for fields on all ranks together."""

    def __init__(
        self,
        summary: dict[str, Any],
        history: Sequence[Iteration],
        fields: Fields,
        comm: MPI.Intracomm,
        folder: Path | None,
    ) -> None:
        self.summary = summary
        """The content of summary.json."""
        self.history = tuple(history)
        self.folder = folder
        self._fields, self._comm = fields, comm

    def __repr__(self) -> str:
        return f"<Result: {self.status} after {len(self.history) - 1} iterations, cost {self.cost}>"

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def cost(self) -> float:
        total = self.summary["cost"]["total"]
        return float("inf" if total is None else total)

    @property
    def steps(self) -> list[int]:
        """The steps at which there are fields: 0 to N, unless the output was thinned."""
        return self._fields.catalogue.steps

    @property
    def times(self) -> Floats:
        return np.array([self._fields.catalogue.timeline.time(step) for step in self.steps])

    @property
    def points(self) -> Floats:
        """The (n, d) vertices of the whole fine mesh."""
        return self._fields.points

    @property
    def cells(self) -> Indices:
        return self._fields.cells

    @property
    def amplitudes(self) -> dict[str, Floats]:
        """By the name of each actuator, its amplitude in every interval."""
        names = self._fields.catalogue.actuators
        return dict(zip(names, self._fields.row(AMPLITUDES).T, strict=True)) if names else {}

    @property
    def variables(self) -> dict[str, float | Floats]:
        """By name: a number, or an array with an axis for its intervals, for `points`, or both."""
        found: dict[str, float | Floats] = {}
        for name, one in self._fields.catalogue.variables.items():
            values = np.asarray(self._fields.variable(name))
            values = values[slice(None) if one.in_time else 0, slice(None) if one.in_space else 0]
            found[name] = values if values.ndim else float(values)
        return found

    def values(self, name: str, step: int = -1) -> Floats:
        """A field, a species or a variable at all `points`.

        A negative step counts back from the last, which is -1. A variable has the value that acted
        in that step. Raises InputError if the result has no such name or step.
        """
        catalogue = self._fields.catalogue
        name, last = self._stored_name(name), catalogue.timeline.count
        number, variable = step if step >= 0 else last + 1 + step, catalogue.variables.get(name)
        if number not in (self.steps if variable is None else range(last + 1)):
            raise InputError(
                f"there is no step {step}: fields are kept from step {self.steps[0]} to {last}, "
                f"every {catalogue.every}"
            )
        if variable is not None and name not in catalogue.names:
            value = self._fields.row(variable_key(name))[variable.timeline.interval_of(int(number))]
            return np.full(len(self.points), value)
        row = self._fields.row(catalogue.key(name, int(number)))
        return row[:, : self.summary["mesh"]["dimension"]] if name in VECTORS else row

    def function(self, name: str, step: int = -1) -> fem.Function:
        """The same as a distributed Function, in the result's own degree.

        A variable in space that has a range is linear on the fine cells, as it was in the run.
        """
        values, catalogue = self.values(name, step), self._fields.catalogue
        variable, (_, cells) = catalogue.variables.get(name), self._fields.coarse
        degree = 1 if variable and variable.in_space and variable.range else catalogue.degree
        space, vertices = spaces_on(self.points, cells, degree, self._comm)[values.ndim - 1]
        function = fem.Function(space, name=name)
        function.x.array[:] = values[vertices].ravel()
        return function

    def _stored_name(self, name: str) -> str:
        """The only species also answers to the names of the one state."""
        catalogue = self._fields.catalogue
        names, (first, *others) = [*catalogue.names, *catalogue.variables], catalogue.species
        if name not in names and not others:
            alias = first if name == STATE else of_species(name, first)
            name = alias if alias in names else name
        if name not in names:
            known = ", ".join(dict.fromkeys(names))
            raise InputError(f"there is no field {name!r}. The fields are: {known}")
        return name


def fields_of(result: Result) -> Fields:
    return result._fields


def open_result(folder: str | PathLike[str], *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result:
    """Reopen a result folder. Collective on `comm`."""

    def read() -> tuple[SavedRun, list[Iteration]]:
        run = SavedRun(Path(folder))
        try:
            return run, read_history(run.folder)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read the history in {folder}: {error}") from error

    with guarded(comm) as ranks:
        run, history = ranks.from_root(read)
    return Result(run.summary, history, run, comm, run.folder)
