"""All that the check learns from a run's own grid, in a form that outlives that grid."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from bcp_dolfinx.check.doubt import Doubt, listed
from bcp_dolfinx.check.figures import Figure, figures_of, relative_misfit
from bcp_dolfinx.check.leaks import Traffic, leaks
from bcp_dolfinx.check.states import out_of_range, ringing
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.check.totals import distorted_data
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain


@dataclass(frozen=True)
class Baseline:
    """What a replay starts from, and what it takes to explain its outcome."""

    control: KeptControl
    figures: dict[str, Figure]
    parts: dict[str, float]
    volumes: dict[str, float]
    offset: float
    """As `Traffic` has them."""
    roughness: float
    abruptness: float
    step_limit: str | None


@dataclass(frozen=True)
class Inspection:
    doubts: list[Doubt]
    forecasts: list[str] = field(default_factory=list)
    """Signs of trouble that only a replay can settle."""
    errors: dict[str, float] = field(default_factory=dict)
    baseline: Baseline | None = None
    """None if the state has blown up."""


def inspect(discrete: DiscreteProblem, point: Evaluation, course: Course) -> Inspection:
    """Collective."""
    doubts = [Doubt("mesh") for _ in discrete.domain.mesh.doubts]
    doubts += [Doubt("data", text) for text in discrete.sampler.doubts]
    doubts += [Doubt("flow", text) for text in discrete.flow_doubts]
    doubts += distorted_data(discrete)
    if not point.stable:
        return Inspection([Doubt("range"), *doubts])

    survey = Survey(discrete, point, course)
    traffic, stability = Traffic(survey), discrete.model.stability
    rings = list(ringing(survey))
    strays = list(out_of_range(survey, bool(rings)))
    doubts = [*strays, *rings, *leaks(survey, traffic), *doubts]
    misfit = relative_misfit(survey)
    return Inspection(
        doubts,
        [] if strays else stability.forecasts(point.solution.flow),
        {} if misfit is None else {"target_relative_to_variation": misfit},
        Baseline(
            KeptControl(discrete, point.control),
            figures_of(survey, traffic),
            point.parts,
            traffic.volumes,
            traffic.offset,
            survey.roughness,
            survey.abruptness,
            stability.broken_step_limit(point.solution.flow),
        ),
    )


def forgotten_boundaries(domain: Domain) -> Iterator[str]:
    """The paper holds the whole boundary at zero. Whoever names a part rarely means that."""
    names = [part.name for part in boundary_parts(domain) if part.entry < 0]
    if names and domain.problem.defaults == "paper" and (domain.entry >= 0).any():
        yield (
            f"No [[boundary]] entry gives a condition on {listed(names)}, so the state is held at "
            "0 there. If that is meant, begin with an entry that has only value = 0. To insulate "
            'instead, begin with one that has only flux = 0, or set defaults = "physical".'
        )
