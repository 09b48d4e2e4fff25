"""Example 2 in dolfinx-adjoint. Its derivative is not projected, which favours it."""

import h5py  # noqa: F401  # isort: skip  (it crashes if imported after DOLFINx)

from typing import Any

import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem

from bcp_dolfinx.pde import forms
from benchmarks.harness import best_time
from benchmarks.plain import JIT, Example

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def parts(level: int, repeats: int) -> dict[str, Any]:
    e = Example(level)

    def function(space: Any, values: Any = 0) -> Any:
        result = adjoint.Function(space)
        result.x.array[:] = values
        return result

    y, old, source, target = (function(e.scalars, values) for values in (0, e.initial, 0, 0))
    v, controls = function(e.flows), [function(e.flows, row) for row in e.start]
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
        adjoint.assign(function(e.scalars, e.source[n]), source)
        adjoint.assign(function(e.scalars, e.target[n]), target)
        step.solve()
        cost += adjoint.assemble_scalar(running, jit_options=JIT)
        adjoint.assign(y, old)
    reduced = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(c) for c in controls])
    seconds = best_time(lambda: (reduced(controls), reduced.derivative()), repeats)
    return {"gradient": seconds, "costs": [float(reduced(controls))]}
