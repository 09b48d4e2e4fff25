"""Example 2 and the closed box in dolfinx-adjoint, favoured by an unprojected derivative."""

import h5py  # noqa: F401  # isort: skip  (it crashes if imported after DOLFINx)

from typing import Any

import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem

from benchmarks import boxes
from benchmarks.harness import best_time
from benchmarks.plain import JIT, Example
from benchmarks.plain_stirring import GMRES, Box
from tests.helpers import paper_forms as forms

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def parts(level: int, repeats: int) -> dict[str, Any]:
    e = Example(level)

    y, old, source, target = (_function(e.scalars, values) for values in (0, e.initial, 0, 0))
    v, controls = _function(e.flows), [_function(e.flows, row) for row in e.start]
    trial, phi = ufl.TrialFunction(e.scalars), ufl.TestFunction(e.scalars)
    boundary = fem.dirichletbc(0.0, np.flatnonzero(~e.inside).astype(np.int32), e.scalars)
    step = adjoint.LinearProblem(
        forms.implicit_part(trial, phi, 1 / e.dt, 1.0),
        forms.explicit_part(v, old, phi, 1 / e.dt, 1.0) + forms.state_source(source, phi),
        u=y,
        bcs=[boundary],
        petsc_options=CHOLESKY,
        adjoint_petsc_options=CHOLESKY,
        jit_options=JIT,
    )
    running = e.dt / 2 * (ufl.inner(v, v) + e.weight * (y - target) ** 2) * ufl.dx

    cost = 0.0
    for n, control in enumerate(controls, start=1):
        adjoint.assign(control, v)
        adjoint.assign(_function(e.scalars, e.source[n]), source)
        adjoint.assign(_function(e.scalars, e.target[n]), target)
        step.solve()
        cost += adjoint.assemble_scalar(running, jit_options=JIT)
        adjoint.assign(y, old)
    reduced = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(c) for c in controls])
    seconds = best_time(lambda: (reduced(controls), reduced.derivative()), repeats)
    return {"gradient": seconds, "costs": [float(reduced(controls))]}


def stirring(_: str, reference: str, grids: list[list[int]]) -> list[list[float]]:
    """The closed box, discretised as in `plain_stirring`."""
    return [_stirred(Box(*grid), reference) for grid in grids]


def _stirred(box: Box, reference: str) -> list[float]:
    pyadjoint.set_working_tape(pyadjoint.Tape())
    y, old, u = _function(box.scalars), _function(box.scalars, box.initial), _function(box.vectors)
    controls = [_function(box.vectors, flow) for flow in box.flows]
    trial, phi = ufl.TrialFunction(box.scalars), ufl.TestFunction(box.scalars)
    shift = 2 / box.dt
    step = adjoint.LinearProblem(
        shift * trial * phi * ufl.dx + box.transport(u, trial, phi),
        shift * old * phi * ufl.dx - box.transport(u, old, phi),
        u=y,
        petsc_options=GMRES,
        adjoint_petsc_options=GMRES,
        jit_options=JIT,
    )
    for control in controls:
        adjoint.assign(control, u)
        step.solve()
        adjoint.assign(y, old)
    error = boxes.error("closed", reference, box.points, y.x.array)
    cost = adjoint.assemble_scalar(y**2 / 2 * ufl.dx, jit_options=JIT)
    reduced = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(c) for c in controls])
    return [error, best_time(lambda: (reduced(controls), reduced.derivative()), 2)]


def _function(space: Any, values: Any = 0) -> Any:
    result = adjoint.Function(space)
    result.x.array[:] = values
    return result
