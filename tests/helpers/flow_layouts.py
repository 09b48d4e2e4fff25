"""Run under mpirun: flows must not depend on the layout of the ranks, or on what is stored."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from cases import assert_close
from coupled_cases import heated_cavity, reactor
from flow_cases import SWIRL, driven, modelled, vessel

from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.whole_controls import to_array
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.running.start import swirl
from bcp_dolfinx.runtime.grid import guarded

SHORT = {"time.steps": 5}
AGEING = {"flow.force": ["t*y", 0]}
DRIFTING = {"mesh.periodic": ["x"], "boundary": [{"where": "top", "value": "sin(2*pi*x)"}]}
TRACKED = {"tracking_weight": 3, "target": {"a": "x"}}
BUOYANT = {"model": "navier-stokes", "viscosity": 0.3, "force": [0, "3*a"]}
FORCED = {"kind": "force", "walls": "no-slip"}
CYCLE = {"end": 0.2, "steps": 5, "scheme": "crank-nicolson", "periodic": True}
VARIABLES = [
    {"name": "dose", "varies": ["space", "time"], "initial": "x"},
    {"name": "start", "initial": 1},
]
DOSED = {
    "species.0.source": "dose - a - k*a*b",
    "species.1.initial": "start*y",
    "variable": VARIABLES,
}
CASES = [
    vessel(SHORT, {"flow.velocity": [f"{SWIRL[0]} + t*x*(1 - x)", SWIRL[1]]}),
    vessel(SHORT, modelled("stokes"), driven("actuators"), AGEING, {"solver.linear": "iterative"}),
    vessel(SHORT, modelled("stokes", walls="slip"), driven("force"), DRIFTING),
    vessel(SHORT, modelled("navier-stokes", 0.02), driven("actuators"), AGEING),
    vessel(modelled("navier-stokes", walls="slip"), driven("force"), DRIFTING, steady=True),
    reactor(2e3, cost=TRACKED, flow=BUOYANT, control=FORCED).replace(DOSED),
    reactor(time=CYCLE, cost=TRACKED, flow=BUOYANT, control=FORCED).replace(
        DOSED | {"species.1.source": "c - k*a*b", "species.2.source": "k*a*b - c"}
    ),
    heated_cavity(1e3, 3, cost={"tracking_weight": 1}, control=FORCED),
    heated_cavity(
        1e3, 3, time={"end": 0.2, "steps": 4}, cost={"tracking_weight": 1}, control=FORCED
    ),
]


def figures(problem, comm, groups, **storage):
    with guarded(comm) as ranks:
        planned = plan_problem(problem, ranks, groups)
        planned = replace(planned, strategy=replace(planned.strategy, **storage))
        discrete = DiscreteProblem(planned, ranks)
        objective, timeline = discrete.objective, discrete.timeline
        point = objective.evaluate(swirl(discrete, 1))
        duals = objective.gradient(point)[1], objective.gauss_newton(point, swirl(discrete, 2))
        u = np.zeros(discrete.part.points.shape)
        if timeline.count in timeline.steps:
            u = discrete.model.after(point.solution, timeline.count)[VELOCITY].reshape(u.shape)
        energy = ranks.sum(np.vdot(u, discrete.operators.mass @ u))
        return [np.array([point.cost, energy])] + [
            to_array(discrete, dual, is_dual=True) for dual in duals
        ]


for case in CASES:
    expected = figures(case, MPI.COMM_SELF, 1)
    for time_groups in (1, MPI.COMM_WORLD.size):
        found = figures(case, MPI.COMM_WORLD, time_groups, segment=2, store_data=False)
        for ours, theirs in zip(found, expected, strict=True):
            assert_close(ours, theirs, 1e-8)
