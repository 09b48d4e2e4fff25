"""All that the check learns from a run's own grid, in a form that outlives that grid."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.coefficients import negative_coefficients
from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.doubt import Cure, Doubt, joined, listed, only
from bcp_dolfinx.check.figures import Figure, Scales
from bcp_dolfinx.check.filaments import lost_filaments
from bcp_dolfinx.check.leaks import Traffic, leaks
from bcp_dolfinx.check.sampled_data import missed_totals
from bcp_dolfinx.check.states import out_of_range, ringing
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.check.totals import distorted_data
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.check.variation import whole_rows
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain


@dataclass(frozen=True)
class Baseline:
    """What a replay starts from, and what it takes to explain its outcome.

    Attributes:
        data: the keys that integrate the data whose samples miss something. Replays set them, since
            they might miss it again.
        volumes: the volume rate where each flux quantity is taken.
        offsets: what a unit of that volume carries at its species' level.
        roughness, abruptness: the most that the `Survey` of any species has.
        final: each species at the end, on the whole mesh.
        widths: the range of each at the start and the end together.
    """

    control: KeptControl
    is_optimised: bool
    data: Cure
    figures: dict[str, Figure]
    parts: dict[str, float]
    volumes: dict[str, float]
    offsets: dict[str, float]
    roughness: float
    abruptness: float
    step_limit: str | None
    final: Floats
    widths: Floats


@dataclass(frozen=True)
class Inspection:
    doubts: list[Doubt]
    forecasts: list[str] = field(default_factory=list)
    """Signs of trouble that only a replay can settle."""
    errors: dict[str, float] = field(default_factory=dict)
    baseline: Baseline | None = None
    """None if the state has blown up."""
    slight: list[Doubt] = field(default_factory=list)
    """Further doubts, which stand unless the replay settles them."""


def inspect(
    discrete: DiscreteProblem, point: Evaluation, course: Course, was_optimised: bool = False
) -> Inspection:
    """Collective. `was_optimised` says that an earlier search found this simulated control."""
    doubts = [Doubt("mesh") for _ in discrete.domain.mesh.doubts]
    doubts += [Doubt("data", text) for text in discrete.sampler.doubts]
    doubts += [Doubt("flow", text) for text in discrete.flow_doubts]
    for equation in discrete.equations.values():
        doubts += distorted_data(discrete, equation)
    doubts += missed_totals(discrete)
    data = only(joined(*(doubt.cure for doubt in doubts)), "data")
    flow, stability = point.solution.flow, discrete.model.stability
    if not point.stable:
        is_too_long = discrete.clock.rule.is_explicit and stability.broken_step_limit(flow)
        cure = {"time.scheme": "damped"} if is_too_long else {}
        return Inspection([Doubt("range", cure=cure), *doubts])

    crossing = Crossing(discrete)
    crossing.add(flow, discrete.timeline.steps)
    surveys = {name: Survey(discrete, point, course, name) for name in discrete.equations}
    traffic = {name: Traffic(survey, crossing) for name, survey in surveys.items()}
    strays, others = list(negative_coefficients(discrete, point)), list[Doubt]()
    for name, survey in surveys.items():
        rings = list(ringing(survey))
        strays += out_of_range(survey, bool(rings))
        others += [*rings, *leaks(survey, traffic[name])]
    others += _instability(discrete, point)
    scales = Scales(course, surveys, traffic, crossing)
    misfit = scales.relative_misfit()
    doubts = [*strays, *others, *lost_filaments(discrete, point), *doubts]
    slight = [one for one in doubts if one.settled_by and discrete.problem.solver.check != "off"]
    final = np.array([survey.final for survey in surveys.values()])
    is_optimised = was_optimised or discrete.strategy.method != "none"
    return Inspection(
        [doubt for doubt in doubts if doubt not in slight],
        [] if strays else stability.forecasts(flow),
        {} if misfit is None else {"target_relative_to_variation": misfit},
        Baseline(
            KeptControl(discrete, point.control, is_optimised),
            is_optimised,
            data,
            scales.figures(),
            point.parts,
            scales.volumes,
            scales.offsets,
            max(survey.roughness for survey in surveys.values()),
            max(survey.abruptness for survey in surveys.values()),
            stability.broken_step_limit(flow),
            whole_rows(discrete, final, discrete.levels.numbering.count),
            np.array([survey.width_at_the_ends for survey in surveys.values()]),
        ),
        slight,
    )


def _instability(discrete: DiscreteProblem, point: Evaluation) -> Iterator[Doubt]:
    if rate := discrete.model.sweeps.growth(point.solution.run):
        found = "steady state" if discrete.problem.time.steady else "cycle"
        yield Doubt(
            "stability",
            f"This {found} is unstable: a small disturbance of it grows like exp({rate:.3g} t), so "
            "it would not be seen. Start from initial values that break its symmetry, or run in "
            "time to see what it turns into.",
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
