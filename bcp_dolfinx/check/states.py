"""Doubts that the states themselves give away: they ring, or leave the range of their data."""

import math
from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.bounds import allowed_range
from bcp_dolfinx.check.doubt import SEEN, SLIGHT, TOLERANCE, Cure, Doubt, distinct
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.physics.stability import HIGH_PECLET
from bcp_dolfinx.physics.terms.stabilisation import is_stabilised

_MOST_REFINEMENTS = 2
_GROSS_SWING, _GROSS_EXCESS = 0.5, 0.2
# Next to a sudden change, the mass matrix undershoots unless a step diffuses over this many cells.
_LEAST_SPREADING = 0.3
# A front that crosses more cells than this in a step is bent by the steps, not by the mesh.
_HIGH_COURANT = 2.0


def _matters(faults: Floats, width: float, survey: Survey, gross: float) -> bool:
    """A fault that soon dies away, as after a sudden start, counts only if it is gross."""
    lasting = max(faults[-1], faults.clip(0).mean(), faults.max() * TOLERANCE / gross)
    return bool(lasting > TOLERANCE * width + survey.rounding)


def ringing(survey: Survey) -> Iterator[Doubt]:
    swings, time = survey.swings, survey.discrete.problem.time
    if survey.discrete.problem.mesh.basis == "spectral":  # its steps cannot ring
        return
    if not _matters(swings, survey.width, survey, _GROSS_SWING):
        return
    rings = np.flatnonzero(swings > TOLERANCE * survey.width)
    when = survey.discrete.timeline.time
    text = (
        f"{survey.subject} alternates from step to step until t = {when(rings[-1]):.4g}, by up to "
        f"{swings.max():.3g}, which is {swings.max() / survey.width:.0%} of its range. "
        "The steps in time are at fault."
    )
    is_damped = time.scheme == "damped"
    cure: Cure = {"time.steps": 4 * time.steps} if is_damped else {"time.scheme": "damped"}
    # The damped scheme cannot ring, so something that passes or drives it alternates so fast.
    if is_damped:
        yield Doubt("ringing", text, cure, "steps")
        return
    # The state is off by half its swing, and a replay that rings too would not show all of that.
    worst, last = swings.max() / 2, swings[-1] / 2
    is_slight = worst < SLIGHT * survey.width and last < SEEN * TOLERANCE * survey.width_at_the_ends
    yield Doubt("ringing", text, cure, "replay" if is_slight else None)


def out_of_range(survey: Survey, rings: bool) -> Iterator[Doubt]:
    low, high = allowed_range(survey)
    width = min(high - low, survey.width)
    lowest, highest = (survey.course.columns[name][survey.first :] for name in ("min", "max"))
    excesses = np.maximum(low - lowest, highest - high)
    if not _matters(excesses, width, survey, _GROSS_EXCESS):
        return
    sign = 1 if survey.highest - high > low - survey.lowest + survey.rounding else -1
    step = survey.first + int(np.argmax(excesses >= excesses.max() - survey.rounding))
    reached, bound = distinct(*((survey.highest, high) if sign > 0 else (survey.lowest, low + 0.0)))
    when = "" if survey.first else f" when t = {survey.discrete.timeline.time(step):.4g}"
    cause, cure = _cause(survey, rings)
    is_slight = excesses[-1] < TOLERANCE * width and excesses.max() < SLIGHT * width
    yield Doubt(
        "range",
        f"{survey.subject} reaches {reached} at {survey.place_of_extreme(step, sign)}{when}, "
        f"but its data allow nothing {'above' if sign > 0 else 'below'} {bound}. {cause}",
        cure,
        "replay" if is_slight else None,
    )


def _cause(survey: Survey, rings: bool) -> tuple[str, Cure]:
    discrete, flow = survey.discrete, survey.point.solution.flow
    problem, stability, time = discrete.problem, survey.stability, discrete.problem.time
    if problem.mesh.basis == "spectral":
        cause = "Space is at fault: a series oscillates round a front that its grid cannot hold."
        return cause, {"mesh.refine": problem.mesh.refine + 1}
    is_damped = time.steady or time.scheme == "damped"
    damping: dict[str, object] = {} if is_damped else {"time.scheme": "damped"}
    if (limit := stability.broken_step_limit(flow)) is not None:
        return f"Time is at fault: {limit}.", damping or _more_steps(survey)
    if rings and damping:
        return "The ringing of the steps in time is at fault.", damping

    courant = 0.0 if time.steady or not survey.equation.is_carried else stability.courant(flow)
    if survey.equation.is_carried and (peclet := stability.peclet(flow)) > HIGH_PECLET:
        cause = (
            f"Space is at fault: along the flow, the mesh Péclet number |u|h/2ν reaches "
            f"{peclet:.3g}, and above {HIGH_PECLET:g} steep fronts oscillate."
        )
        cure: dict[str, object] = {survey.key("stabilisation"): "on"}
        if is_stabilised(survey.equation.domain):
            cure = {"mesh.refine": problem.mesh.refine + 1}
        if courant > _HIGH_COURANT:
            cause += f" So is time: the flow crosses {courant:.3g} cells in a step."
            cure |= _more_steps(survey, courant / _HIGH_COURANT)
        return cause, cure
    if courant > _HIGH_COURANT:
        cause = f"Time is at fault: the flow crosses {courant:.3g} cells in a step."
        return cause, damping | _more_steps(survey, courant / _HIGH_COURANT)
    return _thin_layer(survey, damping)


def _thin_layer(survey: Survey, damping: Cure) -> tuple[str, Cure]:
    discrete, mesh = survey.discrete, survey.discrete.domain.mesh
    finer = {"mesh.refine": discrete.problem.mesh.refine + 1}
    if not survey.equation.coefficients.is_mobile:
        return "It changes too sharply there for the cells and the steps.", finer | _more_steps(
            survey, 2
        )
    if survey.first:
        return "Space is at fault: a layer there is thinner than the cells.", finer
    spreading = math.sqrt(survey.stability.diffusivity * discrete.timeline.dt)
    size = (math.factorial(mesh.dimension) * mesh.cell_measures().max()) ** (1 / mesh.dimension) / 2
    if spreading >= _LEAST_SPREADING * size:
        if damping:
            return "Time is at fault: the scheme overshoots after a sudden change.", damping
        return "A layer there is too thin for the cells and the steps.", finer | _more_steps(survey)
    wanted = spreading / _LEAST_SPREADING
    cause = (
        f"Space is at fault: a step diffuses over {spreading:.2g}, and cells measure {size:.2g}."
    )
    if (count := math.ceil(math.log2(size / wanted))) > _MOST_REFINEMENTS:
        return f"{cause} Use a mesh that is graded there to cells of {2 * wanted:.1g}.", {}
    return cause, {"mesh.refine": discrete.problem.mesh.refine + count}


def _more_steps(survey: Survey, factor: float = 4) -> dict[str, object]:
    return {"time.steps": math.ceil(min(factor, 8)) * survey.discrete.timeline.count}
