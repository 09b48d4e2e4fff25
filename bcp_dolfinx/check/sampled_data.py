"""The totals of boundary data and of velocities, where a run takes them as it samples them.

That is all of them under `equation.data = "nodal"`, and otherwise those inside a formula that uses
fields or variables.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.check.doubt import TOLERANCE, Cure, Doubt, distinct
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.flow.given_data import FlowData
from bcp_dolfinx.physics.flow.moving import actuated, moved
from bcp_dolfinx.physics.flow.openings import Shell
from bcp_dolfinx.physics.integrated import true_load
from bcp_dolfinx.physics.nodal_data import FacetData, phases_of
from bcp_dolfinx.physics.step_means import Phases, free_parts
from bcp_dolfinx.physics.totals import Totals
from bcp_dolfinx.problem import Field, Formula, components, is_zero, key_of, names_of


def missed_totals(discrete: DiscreteProblem) -> Iterator[Doubt]:
    """Collective."""
    for name, equation in discrete.equations.items():
        switch, domain = key_of(discrete.problem, name, "data"), equation.domain
        is_nodal, whose = equation.problem.equation.data == "nodal", f".{name}"
        for index, entry in enumerate(equation.problem.boundary):
            facets = domain.mesh.boundary[domain.entry == index]
            for kind in entry.given("value", "inflow", "transfer", "ambient"):
                key = f"boundary.{index}.{kind}{whose * bool(discrete.problem.species)}"
                phases, fields = phases_of(discrete.clock, kind == "value"), [getattr(entry, kind)]
                datum = key, fields, facets, phases, kind != "transfer"
                yield from _on_facets(discrete, *datum, switch if is_nodal else None)
    yield from _of_the_flow(discrete)


def _of_the_flow(discrete: DiscreteProblem) -> Iterator[Doubt]:
    problem, domain, d = discrete.problem, discrete.domain, discrete.part.dimension
    if not (problem.flow.given("velocity", "model") or problem.actuator):
        return
    shell, switch = Shell(domain), "equation.data" if problem.equation.data == "nodal" else None
    phases = [(discrete.clock.rule.centre, 1.0)]
    for key, velocity, rows in [*moved(shell), *actuated(shell).values()]:
        datum = key, components(velocity, d), domain.surface.facets[rows], phases, False
        yield from _on_facets(discrete, *datum, switch)
    if switch is None:
        return
    given = {
        f"actuator.{k}.velocity": a.velocity for k, a in enumerate(problem.actuator) if not a.where
    }
    for key, pattern in ({"flow.velocity": problem.flow.velocity} | given).items():
        if pattern is not None:
            data = FlowData(discrete.operators, shell, pattern)
            yield from _judge(discrete, key, data.in_space, data.in_time.totals, switch)
    for index, actuator in enumerate(problem.actuator):
        for field in (field for field in actuator.force or () if not is_zero(field)):
            totals = true_load(discrete.operators, field, np.flatnonzero(domain.fluid))[1]
            means = Totals(*(total / domain.mesh.measure for total in totals))
            yield from _judge(discrete, f"actuator.{index}.force", means, Totals(), switch)


def _on_facets(
    discrete: DiscreteProblem,
    key: str,
    fields: Sequence[Field],
    facets: Indices,
    phases: Phases,
    is_level: bool,
    switch: str | None,
) -> Iterator[Doubt]:
    """`switch` is the key that would have the datum integrated, if it is not."""
    pieces = {key: fields} if switch else {}
    if names_of(tuple(fields)):
        formulas = (field for field in fields if isinstance(field, Formula))
        parts = (part for one in formulas for part in free_parts(one, lambda p: not p.names))
        pieces, switch = {f"the part {part.text!r} of {key}": [part] for part in parts}, None
    for label, piece in pieces.items():
        data = FacetData(discrete.domain, piece, facets, phases, is_level)
        yield from _judge(discrete, label, data.in_space, data.in_time.totals, switch)


def _judge(
    discrete: DiscreteProblem, key: str, in_space: Totals, in_time: Totals, switch: str | None
) -> Iterator[Doubt]:
    mesh, time = discrete.problem.mesh, discrete.problem.time
    cures: list[Cure] = [{"mesh.refine": mesh.refine + 1}, {"time.steps": 4 * time.steps}]
    for axis, totals, cure in zip(("space", "time"), (in_space, in_time), cures, strict=True):
        if totals.is_off(TOLERANCE):
            finding = "has a mean of {} over {axis}, but should have {}"
            finding = finding.format(*distinct(totals.used, totals.true), axis=axis)
            if not totals.is_lost:
                finding = f"is off by {totals.misplaced:.3g} on average over {axis}, both ways"
            text = f"{key} {finding}. The grid in {axis} is at fault."
            yield Doubt("data", text, {switch: "integrated"} if switch else cure)
