"""The checks of a problem's data that a run makes during its set-up, without that set-up."""

from collections.abc import Iterable

import numpy as np

from bcp_dolfinx.discrete.assembled import SCHEMES, PlannedProblem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.levels import Levels
from bcp_dolfinx.meshing.sources import Sampler
from bcp_dolfinx.pde.step_data import assign_facets
from bcp_dolfinx.problem import EarlierResult
from bcp_dolfinx.running.start import locate_earlier

# A dry run should be quick, so a large problem is only sampled.
_MOST_VERTICES = 300_000
_MOST_VALUES = 20_000_000


def check_data(planned: PlannedProblem) -> None:
    problem, mesh = planned.problem, planned.mesh
    if planned.sizes.vertices <= _MOST_VERTICES:
        mesh = Levels.from_coarse(mesh, problem.mesh.refine).fine
    time, cost, centre = problem.time, problem.cost, SCHEMES[problem.time.scheme].centre
    count = min(time.steps, max(2, _MOST_VALUES // len(mesh.points)), 2000)
    ends = time.end * (np.linspace(1, time.steps, count).round() / time.steps)
    centres = ends - (1 - centre) * time.end / time.steps
    times: dict[str, Iterable[float]] = {
        "equation.initial": [0.0],
        "cost.target": [0.0] * (centre < 1) + list(ends) if cost.tracking_weight else [],
        "cost.terminal_target": [time.end] if cost.terminal_weight else [],
        "exact.state": ends,
    }

    sampler, entry_of_facet, faults = (
        Sampler(problem, mesh.bounds),
        assign_facets(problem, mesh),
        [],
    )
    for key, field in problem.fields():
        points = mesh.points
        if key.startswith("boundary"):
            entries = [i for i, b in enumerate(problem.boundary) if field is (b.value or b.flux)]
            points = points[np.unique(mesh.boundary[np.isin(entry_of_facet, entries)])]
        sampled = list(times.get(key, ends if key.endswith("value") else centres))
        try:
            evaluate = sampler.at(field, points)
            for t in sampled[:1] if sampler.is_steady(field) else sampled:
                evaluate(t)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    if isinstance(problem.control.initial, EarlierResult):
        locate_earlier(problem.control.initial.path, mesh.points, time.end)
