"""What crosses the boundary: flow where nothing says what comes in, and amounts unaccounted for."""

from collections.abc import Iterator

from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.doubt import Cure, Doubt, distinct, listed
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.physics.terms.advection import is_the_papers
from bcp_dolfinx.space.boundary_parts import boundary_parts

_TRICKLE = 1e-3  # of the domain's volume
_UNEXPLAINED = 0.02


class Traffic:
    """Collective. Rates are means over the run."""

    def __init__(self, survey: Survey) -> None:
        discrete = survey.discrete
        self.parts = boundary_parts(discrete.domain)
        crossing = Crossing(discrete)
        crossing.add(survey.point.solution.flow, discrete.timeline.steps)
        (net, _, self.gross), self.volumes = crossing.by_facet(), crossing.by_quantity()
        capacity = discrete.grid.sum_in_space(
            discrete.equation.capacities(discrete.symbols.at_rest()).sum()
        )
        self.content = float(capacity) * survey.spread
        """The amount by which the scalar varies."""
        self.diffusion_time = survey.length**2 / discrete.model.stability.diffusivity
        in_fluid = discrete.equation.coefficients.capacity.in_fluid
        self.offset = survey.level * float(in_fluid or capacity / discrete.domain.mesh.measure)
        """What a unit of volume would carry if the state were at its level."""

        balance, end = survey.course.balance, discrete.timeline.end
        self.rate: float = abs(balance["sources"]) / end + sum(
            abs(balance["boundaries"][part.name] / end - self.offset * net[part.rows].sum())
            for part in self.parts
        )
        """At which the scalar comes and goes, but for what an offset adds to that."""


def leaks(survey: Survey, traffic: Traffic) -> Iterator[Doubt]:
    crossings = list(_open_flux_boundaries(survey, traffic))
    yield from crossings or _unbalanced(survey, traffic)


def _open_flux_boundaries(survey: Survey, traffic: Traffic) -> Iterator[Doubt]:
    discrete, domain, time = survey.discrete, survey.discrete.domain, survey.discrete.problem.time
    duration = traffic.diffusion_time if time.steady else time.end
    parts = [
        part
        for part in traffic.parts
        if domain.conditions[part.rows[0]] in ("flux", "transfer")
        and traffic.gross[part.rows].sum() * duration > _TRICKLE * domain.mesh.measure
    ]
    if not parts:
        return
    rate = sum(traffic.gross[part.rows].sum() for part in parts)
    text = f"the flow crosses {listed([part.name for part in parts])}, which only a flux condition "
    if time.steady:
        text += f"guards, at a volume rate of {rate:.3g}."
    else:
        before, after = distinct(*(survey.course.balance[key] for key in ("initial", "final")))
        carried = sum(survey.course.carried[part.name] for part in parts)
        text += (
            f"guards: {rate * duration / domain.mesh.measure:.3g} times the domain's volume "
            f"passes, and carries {abs(carried):.3g} {'out' if carried > 0 else 'in'}. "
            f"The amount goes from {before} to {after}."
        )
    text += " If the boundary is open there, say what comes in, with inflow in place of the flux."
    cure: Cure = {}
    if any(domain.crossed[part.rows].any() for part in parts):
        text += " If not, give a velocity that runs along it."
    elif discrete.problem.control.kind == "uniform":
        text += " If not, a uniform control does not suit it."
    else:
        text += " If not, close it."
        cure = {f"boundary.{part.entry}.wall": "slip" for part in parts if part.entry >= 0}
    yield Doubt("leak", text, cure)


def _unbalanced(survey: Survey, traffic: Traffic) -> Iterator[Doubt]:
    discrete, time = survey.discrete, survey.discrete.problem.time
    stock = traffic.content / (traffic.diffusion_time if time.steady else 1)
    scale, lost = traffic.rate * time.end + stock, survey.course.balance["unexplained"]
    if not abs(lost) > _UNEXPLAINED * scale + 1e-9 * survey.course.turnover:
        return
    text = (
        f"the balance does not close: {abs(lost):.3g} {'appears' if lost > 0 else 'vanishes'} "
        f"unexplained, which is {abs(lost) / scale:.0%} of what moves."
    )
    if is_the_papers(discrete.symbols):
        cause = "The advection term of the paper's scheme does not conserve."
        yield Doubt("leak", f"{text} {cause}", {"time.scheme": "damped"})
    else:
        cure = {"mesh.refine": discrete.problem.mesh.refine + 1}
        yield Doubt("leak", f"{text} Space is at fault.", cure)
