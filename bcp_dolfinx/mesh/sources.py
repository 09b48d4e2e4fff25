"""From a problem's description of its mesh and fields to vertices and values."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh import builtin
from bcp_dolfinx.mesh.simplex import SimplexMesh, show_point
from bcp_dolfinx.problem import Field, FileData, Formula, ImageData, Problem, PythonData
from bcp_dolfinx.runtime.grid import Ranks

type Evaluator = Callable[[float], Floats]

_PERIODIC_NOTICE = (
    "The mesh file pairs some of its sides as periodic, but they are treated as ordinary boundary. "
    'To join them, list their axes in mesh.periodic, such as ["x"].'
)


def given_mesh(problem: Problem, ranks: Ranks) -> SimplexMesh:
    """The user's mesh, before any refinement, on every rank."""
    spec = problem.mesh
    if spec.cells is not None:
        if spec.rectangle is not None:
            return builtin.rectangle(spec.rectangle, spec.cells)
        return builtin.box(spec.box or (), spec.cells)
    if (path := spec.file) is None:
        from bcp_dolfinx.mesh.from_dolfinx import gather_mesh

        with ranks.watch.together():
            return gather_mesh(spec.dolfinx, spec.facet_tags, spec.names, spec.cell_tags)

    from bcp_dolfinx.mesh.read import read_mesh

    mesh = ranks.from_root(lambda: read_mesh(path, spec.boundary_file, spec.scale))
    if mesh.periodic_hint and not spec.periodic:
        return replace(mesh, notices=(*mesh.notices, _PERIODIC_NOTICE))
    return mesh


class Sampler:
    """Evaluates a problem's fields at points, and names the key of any that fails.

    Every rank reads each file once, here, so all agree on what is wrong with it.

    Attributes:
        doubts: signs that some data were not meant for this domain.
        notices: what the user should know about how data were read.
    """

    def __init__(self, problem: Problem, bounds: Floats) -> None:
        self._fields = dict(problem.fields())
        self.bounds, self._time = bounds, problem.time
        self.doubts: list[str] = []
        self.notices: list[str] = []
        self._data: dict[object, Any] = {}
        self._logs: set[Path] = set()
        self._read = cache(_read_contents)  # a file may give several fields
        # Gathering a Function is collective, so it cannot wait until a rank needs the values.
        for key, field in self._fields.items():
            with _naming(key):
                self._load(field, key)
        self._read.cache_clear()
        self.owners: dict[Formula, str] = {}
        """For messages: the keys of the formulas from which these parts were taken."""

    def for_problem(self, problem: Problem) -> "Sampler":
        """For one of this problem's scenarios. It reads no file a second time."""
        other = copy.copy(self)
        other._fields, other.owners = dict(problem.fields()), {}
        other.doubts, other.notices = list(self.doubts), list(self.notices)
        return other

    def is_steady(self, field: Field) -> bool:
        if isinstance(field, Formula):
            return not field.depends_on_time
        if isinstance(field, FileData):
            return not (field.series or field.path in self._logs)
        return isinstance(field, ImageData) or _is_function(field) or not _takes_time(field.value)

    def logged_times(self, field: object) -> Floats | None:
        """Those of the rows, if the field is a log in time."""
        if isinstance(field, FileData) and field.path in self._logs:
            return np.asarray(self._data[replace(field, component=None)].times)
        return None

    def at(self, field: Field, points: Floats) -> Evaluator:
        """A function of time that gives finite values at `points`. Do not write into them."""
        key = next((key for key, other in self._fields.items() if other is field), "")
        key = key or (isinstance(field, Formula) and self.owners.get(field)) or "a field"
        with _naming(key):
            evaluate = self._bind(field, points, key) if len(points) else lambda t: np.zeros(0)

        def checked(t: float) -> Floats:
            with _naming(key) if isinstance(field, FileData) else nullcontext():
                values = np.asarray(evaluate(t))
            if values.shape not in ((), (len(points),)) or values.dtype.kind not in "fiub":
                raise InputError(
                    f"{key}: expected one real value for each of {len(points)} points, "
                    f"but got {values.dtype} of shape {values.shape}"
                )
            if not (finite := np.isfinite(values)).all():
                where = show_point(points[finite.argmin()])
                raise InputError(f"{key}: is not finite at the point {where} when t = {t:g}")
            return np.broadcast_to(values.astype(float, copy=False), len(points))

        return checked

    def _load(self, field: Field, key: str) -> Any:
        """What a field's file or Function holds. The components of a vector share it."""
        if isinstance(field, ImageData):
            from bcp_dolfinx.mesh.pictures import Picture

            if field not in self._data:
                self._data[field] = Picture(field.path)
                self.notices += [f"{key}: {text}" for text in self._data[field].notices]
            return self._data[field]
        if isinstance(field, FileData):
            if (whole := replace(field, component=None)) not in self._data:
                key = key.removesuffix(f".{field.component}")
                self._data[whole] = self._read_variable(field, key)
            self._data[whole].column(field.component)
            return self._data[whole]
        if isinstance(field, PythonData) and _is_function(field):
            from bcp_dolfinx.mesh.from_dolfinx import gather_function

            if (identity := (id(field.value), field.component is None)) not in self._data:
                self._data[identity] = gather_function(field.value, field.component is not None)
            return self._data[identity]
        return None

    def _read_variable(self, field: FileData, key: str) -> Any:
        from bcp_dolfinx.mesh.file_data import FileVariable
        from bcp_dolfinx.mesh.read import blaming
        from bcp_dolfinx.mesh.time_log import TimeLog

        with blaming(field.path):
            contents = self._read(field.path)
        variable: TimeLog | FileVariable
        if contents.is_log:
            if self._time.steady:
                raise InputError(f"{field.path} is a log in time, but the problem is steady")
            self._logs.add(field.path)
            variable = TimeLog(field, contents)
            notices, doubts = variable.remarks(self._time.end)
        else:
            variable = FileVariable(field, self._read, flow=".velocity" in key)
            notices, doubts = variable.notices(self._time.end), variable.doubts(self.bounds)
        self.notices += [f"{key}: {text}" for text in notices]
        self.doubts += [f"{key}: {text}" for text in doubts]
        return variable

    def _bind(self, field: Field, points: Floats, key: str) -> Evaluator:
        if isinstance(field, Formula):
            return field.at(points)
        data = self._load(field, key)
        if isinstance(field, FileData):
            return data.at(points, field.component)
        if isinstance(field, ImageData):
            values = data.at(points, self.bounds)
        elif data is not None:
            values = data(points, field.component or 0)
        else:
            x = np.zeros((3, len(points)))  # the layout that DOLFINx's `interpolate` uses
            x[: points.shape[1]] = points.T
            x.flags.writeable = False
            function = field.value
            return (lambda t: function(x, t)) if _takes_time(function) else lambda t: function(x)
        return lambda t: values


def _read_contents(path: Path) -> Any:
    from bcp_dolfinx.mesh.read import read_contents

    return read_contents(path)


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _is_function(field: PythonData) -> bool:
    return hasattr(field.value, "function_space")


def _takes_time(function: Callable[..., object]) -> bool:
    """Whether it is f(x, t) rather than f(x). A default value binds anything but `t`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    return len(parameters) > 1 and (
        parameters[1].default is inspect.Parameter.empty or parameters[1].name == "t"
    )
