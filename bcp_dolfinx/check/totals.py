"""The totals of the data that a run used, against those of a finer quadrature."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.doubt import SLIGHT, TOLERANCE, Cure, Doubt, distinct
from bcp_dolfinx.check.parts import sampled_parts
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.data import Supply
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.problem import Field, Formula, key_of, names_of
from bcp_dolfinx.space.quadrature import Patch, in_space, integrated_load, rules
from bcp_dolfinx.space.quadrature.adaptive import integrate
from bcp_dolfinx.space.samples import patch_of

_INSTANTS = 3
_PROBES, _PROBES_PER_STEP = 256, 16


class _Totals(NamedTuple):
    """Net, and gross: with each coarse vertex's share counted as positive."""

    used: float
    true: float
    used_gross: float
    true_gross: float

    def is_off(self, tolerance: float = TOLERANCE) -> bool:
        gross = max(self.true_gross, self.used_gross / 2)
        return abs(self.used - self.true) > tolerance * gross or self.cancels

    @property
    def cancels(self) -> bool:
        """Whether the net total is right only because both signs are missed."""
        return self.used_gross < self.true_gross / 2


def distorted_data(discrete: DiscreteProblem, equation: Equation) -> Iterator[Doubt]:
    """Collective."""
    time, initial = discrete.problem.time, equation.problem.equation.initial
    if not (time.steady or time.periodic or _is_constant(initial) or names_of(initial)):
        yield from _guarded(_initial(discrete, equation))
    for supply in [*equation.data.supplies, *sampled_parts(discrete, equation.symbols)]:
        if not _is_constant(supply.field):
            yield from _guarded(_Audit(discrete, equation, supply).doubts())


def _is_constant(field: Field) -> bool:
    return isinstance(field, Formula) and field.constant is not None


def _guarded(doubts: Iterator[Doubt]) -> Iterator[Doubt]:
    try:
        yield from doubts
    except InputError as error:
        yield Doubt("data", f"between the nodes and steps of the run, {error}.")


def _effort(equation: Equation) -> int:
    return 1 if equation.problem.equation.data == "nodal" else 2


def _doubt(equation: Equation, finding: str, axis: str, is_slight: bool) -> Doubt:
    problem, key = (
        equation.problem,
        key_of(equation.operators.domain.problem, equation.name, "data"),
    )
    cure: Cure = {key: "integrated"}
    if problem.equation.data != "nodal" and axis == "space":
        cure = {"mesh.refine": problem.mesh.refine + 1}
    elif problem.equation.data != "nodal":
        cure = {"time.steps": 4 * problem.time.steps}
    return Doubt(
        "data",
        f"{finding}. The grid in {axis} is at fault.",
        cure,
        "replay" if is_slight and key in cure else None,
    )


def _initial(discrete: DiscreteProblem, equation: Equation) -> Iterator[Doubt]:
    part, grid, given = discrete.part, discrete.grid, equation.coefficients.capacity
    patch = Patch(part.simplices, part.families, len(part), discrete.operators.degree)
    with grid.ranks.watch.together():
        field = in_space(discrete.sampler, equation.problem.equation.initial, _effort(equation), 0)
        true = integrate(field, patch.simplices, patch.basis, _effort(equation)).means.sum(axis=1)
    nodal = equation.data.initial[patch.nodes]
    used = nodal @ rules.mass(patch.dimension, patch.degree).sum(axis=1)
    # Only the first group is sure to have steps, and so to know the capacity.
    weights = (
        patch.measures * (given.lowest + given.highest) / 2 if grid.time.rank == 0 else 0 * true
    )
    totals = grid.ranks.sum([weights @ used, weights @ true, weights.sum()])
    low, high = grid.ranks.max([(-true).max(initial=-np.inf), true.max(initial=-np.inf)])
    # A puff counts from its background, and other data from their mean.
    levels = np.array([-low, high, totals[1] / totals[2]])[:, None]
    variations = np.abs(true - levels), np.abs(nodal - levels[:, :, None]).mean(axis=2)
    scale = grid.ranks.sum(np.array(variations) @ weights).min(axis=1) @ [0.8, 0.2]
    if abs(totals[0] - totals[1]) > TOLERANCE * scale + 1e-9 * abs(totals[1]):
        here, there = distinct(*totals[:2])
        is_slight = abs(totals[0] - totals[1]) < SLIGHT * scale
        key = key_of(discrete.problem, equation.name, "initial")
        yield _doubt(equation, f"{key} holds {here}, but should hold {there}", "space", is_slight)


class _Audit:
    """Of one source or flux."""

    def __init__(self, discrete: DiscreteProblem, equation: Equation, supply: Supply) -> None:
        self._equation = equation
        self._discrete, self._supply, self._ranks = discrete, supply, discrete.grid.ranks
        self._patch = patch_of(discrete.operators, supply.rows, supply.is_flux)
        self._is_nodal = equation.problem.equation.data == "nodal"
        with self._ranks.watch.together():
            self._true = integrated_load(
                discrete.sampler, supply.field, self._patch, _effort(equation)
            )

    def doubts(self) -> Iterator[Doubt]:
        discrete, field, count = self._discrete, self._supply.field, self._discrete.timeline.count
        spread = np.unique((np.arange(_INSTANTS) + 0.6) * count // _INSTANTS).astype(int) + 1
        if discrete.sampler.is_steady(field) or discrete.problem.time.steady:
            totals = self._at_instants([1])
            yield from self._judge(_Totals(*np.multiply(totals, discrete.timeline.end)), "space")
        elif isinstance(field, Formula) and field.separated():
            if (totals := self._over(runs(discrete.timeline.steps))).is_off():
                in_space = self._at_instants(spread.tolist()).is_off(TOLERANCE / 2)
                yield from self._judge(totals, "space" if in_space else "time")
        else:
            yield from self._by_samples(spread.tolist())

    def _judge(self, totals: _Totals, axis: str, where: str = "") -> Iterator[Doubt]:
        if totals.is_off():
            is_gross = not totals._replace(used_gross=totals.true_gross).is_off()
            used, true = distinct(*(totals[2:] if is_gross else totals[:2]))
            where += ", counting either sign as positive" * is_gross
            whom = f" of {self._equation.name!r}" * bool(self._discrete.problem.species)
            finding = f"{self._supply.key} delivers {used}{whom}{where}, but should deliver {true}"
            yield _doubt(self._equation, finding, axis, not totals.is_off(SLIGHT))

    def _by_samples(self, steps: list[int]) -> Iterator[Doubt]:
        """To integrate a moving field all the way would cost more than the run."""
        timeline = self._discrete.timeline
        used, true, gross = self._probe()
        steps = sorted({*steps, int(gross.argmax()) + 1})
        totals = _Totals(*np.divide(self._at_instants(steps), len(steps)))
        yield from self._judge(totals, "space", " per unit of time, at some instants")
        if self._is_nodal:
            totals = _Totals(used.sum(), true.sum(), gross.sum(), gross.sum())
            yield from self._judge(totals, "time", " by a sample of its points")
            return
        step = int(np.abs(used - true).argmax()) + 1
        totals = self._over([range(step, step + 1)] * (step in timeline.steps))
        if abs(totals.used - totals.true) > TOLERANCE * gross.sum():
            yield from self._judge(totals, "time", f" in step {step}")

    def _probe(self) -> Floats:
        """By step, from the centres of some cells: the totals by the substeps, by many instants,
        and the gross one."""
        discrete, supply, clock = self._discrete, self._supply, self._discrete.clock
        mesh, timeline = discrete.domain.mesh, discrete.timeline
        simplices = (mesh.boundary if supply.is_flux else mesh.cells)[supply.rows]
        shapes = mesh.simplices(simplices[:: 1 + len(simplices) // _PROBES])
        corners, weights = shapes.corners, shapes.measures * len(simplices) / len(shapes)
        count, found = (
            _PROBES_PER_STEP * _effort(self._equation) ** 2,
            np.zeros((3, timeline.count)),
        )
        with self._ranks.watch.together():
            sample = discrete.sampler.at(supply.field, corners.mean(axis=1))
            for step in timeline.steps:
                substeps = clock.substeps_of(range(step, step + 1))
                used = sum(
                    clock.length(substep) * sample(clock.time(substep)) for substep in substeps
                )
                rows = np.array(
                    [sample(timeline.time(step - (k + 0.5) / count)) for k in range(count)]
                )
                found[:, step - 1] = np.array([used, rows.mean(0), np.abs(rows).mean(0)]) @ weights
        return timeline.dt * discrete.grid.sum_in_time(found)

    def _at_instants(self, steps: list[int]) -> _Totals:
        """The rates at the last substep of each step, summed."""
        discrete, supply, clock = self._discrete, self._supply, self._discrete.clock
        sums = np.zeros(4)
        with self._ranks.watch.together():
            for substep in (n * clock.stride for n in steps if n in discrete.timeline.steps):
                time = clock.time(substep)
                if self._is_nodal or discrete.sampler.is_steady(supply.field):
                    used = supply.loads(range(substep, substep + 1))
                else:
                    load = integrated_load(discrete.sampler, supply.field, self._patch)
                    used = load(time, time)[0][None]
                sums += self._sums(used, self._true(time, time)[0])
        return _Totals(*self._ranks.sum(sums).tolist())

    def _over(self, stretches: list[range]) -> _Totals:
        clock, timeline, sums = self._discrete.clock, self._discrete.timeline, np.zeros(4)
        with self._ranks.watch.together():
            for steps in stretches:
                substeps = clock.substeps_of(steps)
                used = (
                    self._supply.loads(substeps)
                    * np.c_[[clock.length(substep) for substep in substeps]]
                )
                true = self._true(timeline.time(steps.start - 1), timeline.time(steps[-1]))[0]
                sums += timeline.dt * self._sums(used, len(steps) * true)
        return _Totals(*self._ranks.sum(sums).tolist())

    def _sums(self, used: Floats, true: Floats) -> Floats:
        hats = self._discrete.part.prolongation
        return np.array([used.sum(), true.sum(), *(np.abs(a @ hats).sum() for a in (used, true))])
