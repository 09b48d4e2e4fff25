"""The checks of a problem's data that a run makes during its set-up, without that set-up."""

from collections.abc import Iterable, Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.physics.coefficients import pieces_of, refuse_unless_positive
from bcp_dolfinx.physics.flow.refusals import refuse_impossible_flows
from bcp_dolfinx.problem import EarlierResult, is_zero, key_of, names_of, species_names
from bcp_dolfinx.running.start import earlier_flow
from bcp_dolfinx.space.domain import Domain

# A dry run should be quick, so a large problem is only sampled.
_MOST_POINTS = 300_000
_MOST_VALUES = 20_000_000


def check_data(planned: PlannedProblem) -> None:
    """A formula in the fields or the variables has no values yet, and is left to the run."""
    problem, domain = planned.problem, planned.domain
    numbering = domain.levels.numbering
    everywhere = numbering.points_of(
        np.arange(0, numbering.count, 1 + numbering.count // _MOST_POINTS)
    )
    views = map(domain.of, species_names(problem))
    if faults := dict.fromkeys(fault for view in views for fault in _faults(view, everywhere)):
        raise InputError("\n".join(faults))
    refuse_impossible_flows(domain)
    if isinstance(problem.control.initial, EarlierResult):
        earlier_flow(problem, everywhere)


def _faults(domain: Domain, everywhere: Floats) -> Iterator[str]:
    """In the data as one species sees them."""
    problem, mesh, numbering = domain.problem, domain.mesh, domain.levels.numbering
    time, cost, centre = problem.time, problem.cost, rule_of(problem).centre
    count = min(time.steps, max(2, _MOST_VALUES // len(everywhere)), 2000)
    ends = time.end * (np.linspace(1, time.steps, count).round() / time.steps)
    centres = ends - (1 - centre) * time.end / time.steps
    times: dict[str, Iterable[float]] = {
        key_of(problem, domain.species, "initial"): [0.0],
        "cost.target": [0.0] * (centre < 1) + list(ends) if cost.tracking_weight else [],
        "cost.terminal_target": [time.end] if cost.terminal_weight else [],
        "exact.state": ends,
    }

    places = {}
    for name in ("capacity", "diffusion", "reaction", "source"):
        for key, (_, cells) in pieces_of(domain, name).items():
            if name != "source" or problem.material or problem.equation.data == "integrated":
                places[key] = mesh.points[mesh.cells[cells[:_MOST_POINTS]]].mean(axis=1)

    if not domain.fluid.all():
        wet = mesh.cells[domain.fluid][:_MOST_POINTS]
        flows = [key for key, _ in problem.fields() if key.startswith(("flow", "actuator"))]
        places |= dict.fromkeys(flows, numbering.points_of(np.unique(numbering.family_of(wet))))

    equation = problem.equation
    may_vanish = not equation.mobile or not all(map(is_zero, equation.dispersivity or ()))
    may_vanish |= problem.mesh.basis == "spectral"
    for key, field in problem.fields(mesh.dimension):
        if key.startswith("species") or names_of(field):
            continue
        if key.startswith("equation"):
            _, name, *component = key.split(".")
            key = ".".join([key_of(problem, domain.species, name), *component])
        points = places.get(key, everywhere)
        if key.startswith("boundary"):
            deciding = domain.mover if ".velocity" in key else domain.entry
            facets = mesh.boundary[deciding == int(key.split(".")[1])]
            points = numbering.points_of(np.unique(numbering.family_of(facets)))
        elif key.startswith("actuator") and (one := problem.actuator[int(key.split(".")[1])]).where:
            facets = mesh.boundary[domain.facets(one.where, one.within, key.rsplit(".", 2)[0])]
            points = numbering.points_of(np.unique(numbering.family_of(facets)))
        sampled = list(times.get(key, ends if key.endswith("value") else centres))
        try:
            evaluate, is_steady = domain.sampler.at(field, points), domain.sampler.is_steady(field)
            for t in sampled[:1] if is_steady else sampled:
                values = evaluate(t)
                if key in places and key.endswith(("capacity", "diffusion")):
                    or_zero = may_vanish and key.endswith("diffusion")
                    refuse_unless_positive(key, points, values, None if is_steady else t, or_zero)
        except InputError as error:
            yield str(error)
