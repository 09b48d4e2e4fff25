"""What crosses the boundary: flow where nothing says what comes in, and amounts unaccounted for."""

from collections.abc import Iterator

from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.doubt import Cure, Doubt, distinct, listed
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.check.variation import extent
from bcp_dolfinx.physics.terms.advection import is_the_papers
from bcp_dolfinx.space.boundary_parts import boundary_parts

_TRICKLE = 1e-3  # of the domain's volume
_UNEXPLAINED = 0.02


class Traffic:
    """Of one species. Collective. Rates are means over the run.

    Attributes:
        gross: the volume rate through each facet, counting either direction as positive.
        content: the amount by which the species varies.
        offset: what a unit of volume would carry if the species were at its level.
        rate: at which it comes and goes, but for what the offset adds to that.
    """

    def __init__(self, survey: Survey, crossing: Crossing) -> None:
        discrete, equation = survey.discrete, survey.equation
        self.parts = boundary_parts(equation.domain)
        net, _, self.gross = crossing.by_facet()
        at_rest = discrete.symbols.at_rest()
        capacity = float(discrete.grid.sum_in_space(equation.capacities(at_rest).sum()))
        self.content = capacity * survey.spread
        self.diffusion_time = extent(discrete) ** 2 / survey.stability.diffusivity
        in_fluid = (
            equation.coefficients.capacity.of_fluid.in_fluid
            or capacity / equation.domain.mesh.measure
        )
        self.offset = survey.level * float(in_fluid) * equation.coefficients.is_mobile

        balance, end = survey.course.balance, discrete.timeline.end
        self.rate: float = abs(balance["sources"]) / end + sum(
            abs(balance["boundaries"][part.name] / end - self.offset * net[part.rows].sum())
            for part in self.parts
        )
        wells = balance["boundaries"].keys() - {part.name for part in self.parts}
        self.rate += sum(abs(balance["boundaries"][name]) for name in sorted(wells)) / end


def leaks(survey: Survey, traffic: Traffic) -> Iterator[Doubt]:
    crossings = list(_open_flux_boundaries(survey, traffic))
    yield from crossings or _unbalanced(survey, traffic)


def _open_flux_boundaries(survey: Survey, traffic: Traffic) -> Iterator[Doubt]:
    discrete, domain, time = survey.discrete, survey.equation.domain, survey.discrete.problem.time
    duration = traffic.diffusion_time if time.steady else time.end
    parts = [
        part
        for part in traffic.parts
        if domain.conditions[part.rows[0]] in ("flux", "transfer")
        and traffic.gross[part.rows].sum() * duration > _TRICKLE * domain.mesh.measure
    ]
    if not (parts and survey.equation.coefficients.is_mobile):
        return
    rate = sum(traffic.gross[part.rows].sum() for part in parts)
    text = f"the flow crosses {listed([part.name for part in parts])}, which only a flux condition "
    text += f"on {survey.subject} " * bool(discrete.problem.species)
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
    whose = f" of {survey.subject}" * bool(discrete.problem.species)
    text = (
        f"the balance{whose} does not close: {abs(lost):.3g} "
        f"{'appears' if lost > 0 else 'vanishes'} unexplained, which is {abs(lost) / scale:.0%} "
        "of what moves."
    )
    if is_the_papers(discrete.symbols):
        cause = "The advection term of the paper's scheme does not conserve."
        yield Doubt("leak", f"{text} {cause}", {"time.scheme": "damped"})
    else:
        cure = {"mesh.refine": discrete.problem.mesh.refine + 1}
        yield Doubt("leak", f"{text} Space is at fault.", cure)
