"""Whether buoyancy is too fast for the flow to take the species by extrapolation."""

from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.physics.coefficients import Coefficient, pieces_of
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.kinetics import data_range
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import components

# Extrapolation is stable up to a rate times the step of 1, and the rate is only an estimate.
_STIFF = 0.4


def is_stiff(s: Symbols, equations: Sequence[Equation]) -> bool:
    """Both can be solved together only if a step ends on a stage, or pressures would oscillate."""
    rule = s.clock.rule
    ends_on_a_stage = rule.lengths[-1] == rule.implicitness and not (
        rule.is_explicit or rule.is_steady
    )
    if not ends_on_a_stage or s.problem.flow.model not in ("stokes", "navier-stokes"):
        return False
    return _rate(s, equations) * s.clock.timeline.dt > _STIFF


@np.errstate(all="ignore")
def _rate(s: Symbols, equations: Sequence[Equation]) -> float:
    """At which a layer of height L returns or overturns, if the force varies by B across it.

    That is B L / 4π²ν under Stokes, and at most the buoyancy frequency √(B/L) with inertia.
    Collective.
    """
    ranks, lengths = s.operators.grid.ranks, np.ptp(s.domain.mesh.bounds, axis=0)
    forces = components(s.problem.flow.force or (), len(lengths))
    names = [s.nodal_input(f"flow.force.{k}", f) for k, f in enumerate(forces) if s.reads_fields(f)]
    if not names:
        return 0.0
    variation, start = 0.0, s.at_rest()
    for one in equations:
        moved = s.at_rest({one.name: start[one.name] + _spread(one)})
        changes = np.nan_to_num([moved[name] - start[name] for name in names])
        variation += float(ranks.max(np.abs(changes).max(initial=0)))
    viscosity = Coefficient(s, pieces_of(s.domain, "viscosity", "flow"), [0.0], True).initial
    height, least = lengths.min(), -ranks.max(-viscosity[viscosity > 0].min(initial=np.inf))
    rate = variation * height / (4 * np.pi**2 * least)
    has_inertia = s.problem.flow.model == "navier-stokes"
    return float(min(rate, np.sqrt(variation / height)) if has_inertia else rate)


def _spread(equation: Equation) -> float:
    """The range of a species' data, plus what its sources add before diffusion evens that out."""
    s, data, grid = equation.symbols, equation.data, equation.operators.grid
    width, rest = np.ptp(data_range(s, data)), s.at_rest()
    numbers = s.clock.substeps[:: s.clock.stride] if data.supplies else ()
    loads = grid.sum_in_space([0.0, *(np.abs(data.loads.row(n)).sum() for n in numbers)])
    sums = np.abs(equation.losses(rest)).sum(), equation.capacities(rest).sum()
    supply, capacity = grid.sum_in_space(sums)
    time = min(s.problem.time.end, 1 / (np.pi**2 * equation.slowest_rate) or np.inf)
    return float(width + grid.ranks.max(supply + loads.max()) / capacity * time)
