"""From a problem's description of its mesh and fields to vertices and values."""

import inspect
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing import builtin
from bcp_dolfinx.meshing.simplex import SimplexMesh, show_point
from bcp_dolfinx.parallel.grid import Ranks
from bcp_dolfinx.problem import Field, FileData, Formula, ImageData, Problem, PythonData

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
        from bcp_dolfinx.meshing.from_dolfinx import gather_mesh

        with ranks.watch.together():
            return gather_mesh(
                spec.dolfinx, spec.facet_tags, spec.names, getattr(spec, "cell_tags", None)
            )

    from bcp_dolfinx.meshing.read import read_mesh

    try:
        mesh = ranks.from_root(lambda: read_mesh(path))
    except InputError as error:
        error.args = (f"mesh.file: {error}",)
        raise
    if mesh.periodic_hint and not getattr(spec, "periodic", None):
        return replace(mesh, notices=(*mesh.notices, _PERIODIC_NOTICE))
    return mesh


class Sampler:
    """Evaluates a problem's fields at points, and names the key of any that fails.

    Attributes:
        doubts: signs that some data were not meant for this domain.
        notices: what the user should know about how data were read.
    """

    def __init__(self, problem: Problem, bounds: Floats) -> None:
        self._fields = dict(problem.fields())
        self._bounds = bounds
        self.doubts: list[str] = []
        self.notices: list[str] = []
        # Gathering a Function is collective, so it cannot wait until a rank needs the values.
        self._functions: dict[int, Callable[[Floats], Floats]] = {}
        for field in self._fields.values():
            if isinstance(field, PythonData) and hasattr(field.value, "function_space"):
                from bcp_dolfinx.meshing.from_dolfinx import gather_function

                self._functions[id(field.value)] = gather_function(field.value)

    def is_steady(self, field: Field) -> bool:
        if isinstance(field, Formula):
            return not field.depends_on_time
        if isinstance(field, PythonData) and id(field.value) not in self._functions:
            return not _takes_time(field.value)
        return True

    def at(self, field: Field, points: Floats) -> Evaluator:
        """A function of time that gives finite values at `points`. Do not write into them."""
        key = next((key for key, other in self._fields.items() if other is field), "a field")
        try:
            evaluate = self._bind(field, points) if len(points) else lambda t: np.zeros(0)
        except InputError as error:
            raise InputError(f"{key}: {error}") from error

        def checked(t: float) -> Floats:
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

    def _bind(self, field: Field, points: Floats) -> Evaluator:
        if isinstance(field, Formula):
            return field.at(points)
        if isinstance(field, ImageData | FileData):
            from bcp_dolfinx.meshing import sampling

            if isinstance(field, ImageData):
                values = sampling.sample_image(field.path, points, self._bounds)
            else:
                values = sampling.sample_file(field.path, field.name, points)
        elif id(field.value) in self._functions:
            values = self._functions[id(field.value)](points)
        else:
            x = np.zeros((3, len(points)))  # the layout that DOLFINx's `interpolate` uses
            x[: points.shape[1]] = points.T
            x.flags.writeable = False
            function = field.value
            return (lambda t: function(x, t)) if _takes_time(function) else lambda t: function(x)
        return lambda t: values


def _takes_time(function: Callable[..., object]) -> bool:
    """Whether it is f(x, t) rather than f(x). A default value binds anything but `t`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    return len(parameters) > 1 and (
        parameters[1].default is inspect.Parameter.empty or parameters[1].name == "t"
    )
