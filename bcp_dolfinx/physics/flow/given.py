"""A flow that is known everywhere keeps its flux through the boundary, and loses its divergence."""

from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.mesh.sampling import UncoveredError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.physics.flow.given_data import FlowData
from bcp_dolfinx.physics.flow.openings import (
    Moving,
    Shell,
    Vector,
    keeps_totals,
    refuse_trapped,
    sampled,
    some_times,
)
from bcp_dolfinx.physics.flow.saddle import Resistance, Saddle, saddle_matrix
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.spill import is_from_a_file

_MOST_PROBES = 20_000
# Shares of the top speed. Data from another mesh may spill into a solid's first cells.
_IN_A_SOLID, _AT_ITS_SURFACE = 1e-3, 0.05
_MUCH, _LITTLE = 0.05, 1e-3
_MOST_BALANCED = 1 / 3  # of all that enters and leaves: one is then twice the other
_BACKGROUND = "flow.velocity"
_ROUNDING = 1e-14


class Projector:
    """Finds the nearest flow without divergence, in L². Collective in space."""

    def __init__(self, walls: Walls, direct: bool) -> None:
        self.walls, self._direct = walls, direct

    def __call__(self, velocity: Floats) -> Floats:
        """The components that the walls fix stay as they are."""
        walls = self.walls
        sources = walls.divergence @ velocity
        if self._is_rounding(sources, abs(walls.divergence) @ np.abs(velocity)):
            return velocity
        self._saddle.solve(
            np.append(0 * velocity, -sources), change := np.empty(walls.size), None, None
        )
        return np.asarray(velocity + change[: walls.width])

    def close(self) -> None:
        """Free the solver, until it is needed again."""
        if "_saddle" in vars(self):
            vars(self).pop("_saddle").close()

    def _is_rounding(self, sources: Floats, terms: Floats) -> bool:
        """Many formulas need no solve, and no factor."""
        pressures, total = self.walls.pressures, self.walls.operators.grid.sum_in_space
        between = np.zeros(len(pressures.interface_keys))
        shared = pressures.shared & pressures.active
        between[np.searchsorted(pressures.interface_keys, pressures.keys[shared])] = sources[shared]
        inner, size = total([np.abs(sources[~shared]).sum(), terms.sum()])
        return bool(inner + np.abs(total(between)).sum() <= _ROUNDING * size)

    @cached_property
    def _saddle(self) -> Saddle:
        mass = self.walls.operators.for_vectors(self.walls.operators.fluid_mass)
        kit = SolverKit(self._direct, self.walls.operators.kit.tuned)
        return Saddle(self.walls, saddle_matrix(self.walls, mass), Resistance(0.0, 1.0), kit)


class GivenFlow:
    """Collective; `__call__` in space alone, and `sample` not at all."""

    def __init__(self, key: str, velocity: Vector, projector: Projector) -> None:
        self._key, self._project = key, projector
        self._operators, self._shell = projector.walls.operators, projector.walls.shell
        shell, domain, part = self._shell, self._shell.domain, self._operators.part
        data = FlowData(self._operators, shell, velocity)
        self.sample, self._at_openings = data.kept() if keeps_totals(domain) else data.sampled()
        counted = shell.of_boundary(domain.through_flow | domain.unconstrained)
        self._openings = shell.openings(counted, np.zeros_like(counted))
        self._counted, self._normals = shell.nodes(counted), shell.normals(counted)
        self._squares, self._imbalance = np.zeros(2), 0.0
        self._spills = key == _BACKGROUND and domain.spilled.any()
        passed = part.marked(domain.surface.facets[counted])
        self._at_walls = part.marked(domain.mesh.boundary[domain.spilled]) & ~passed

    def __call__(self, time: float) -> Floats:
        operators, shell = self._operators, self._shell
        given, outer = np.zeros(operators.part.points.shape), np.zeros(shell.points.shape)
        given[operators.in_fluid], outer[self._counted] = self.sample(time), self._at_openings(time)
        mended, flow = outer.copy(), given.copy()
        for opening in self._openings:
            opening.set_flux(mended, 0.0)
        if outer.any():
            normal = np.abs([np.vecdot(v, self._normals) for v in (mended - outer, outer)]).sum(1)
            self._imbalance = max(self._imbalance, normal[0] / normal[1] if normal[1] else 0.0)
        shell.add_to(operators.part, mended - outer, flow)
        if self._spills:
            along = self._project.walls.free(flow.ravel()).reshape(flow.shape)
            flow[self._at_walls] = along[self._at_walls]
        flow = self._project(flow.ravel())
        change = flow.reshape(given.shape) - given
        self._squares += [np.vdot(v, operators.fluid_mass @ v) for v in (change, given)]
        return flow

    def doubts(self) -> list[str]:
        """Of all the flows made so far, on all ranks. A lesser change of data is a notice."""
        ranks, domain = self._operators.grid.ranks, self._shell.domain
        change, whole = ranks.sum(self._squares)
        imbalance = float(ranks.max([self._imbalance])[0])
        is_told = is_from_a_file(domain) or domain.problem.flow.imbalance == "balance"
        if self._key == _BACKGROUND and is_told and change > _LITTLE**2 * whole:
            steps = ["its components across the walls were removed"] * bool(self._spills)
            steps += [
                f"what enters and what leaves were each changed by up to {imbalance:.1%} to balance"
            ] * (imbalance > _LITTLE)
            domain.sampler.notices.append(
                f"{self._key}: {', '.join([*steps, 'its divergence was removed'])}. This changed "
                f"the flow by {np.sqrt(change / whole):.1%} in the root mean square."
            )
        if change <= _MUCH**2 * whole:
            return []
        cure = "raise mesh.refine to resolve it"
        if self._key == _BACKGROUND and is_from_a_file(domain):
            cure = "save it on more points, or " + cure
        return [
            f"{self._key}: removing its divergence changed this flow by "
            f"{np.sqrt(change / whole):.0%} in the root mean square. Give a flow without "
            f"divergence that runs along the walls; if this is one, {cure}."
        ]


def refuse_impossible(shell: Shell, key: str, velocity: Vector) -> None:
    """A flow inside a solid, or one whose fluxes do not cancel. Not collective."""
    domain, times = shell.domain, some_times(shell.domain, [velocity])
    sample = sampled(domain, velocity, _probes(domain, domain.fluid)[1])
    speed = max(float(np.linalg.norm(sample(time), axis=1).max()) for time in times)
    if not domain.fluid.all():
        _refuse_in_solids(domain, key, velocity, speed)
    everywhere = np.ones(len(shell.pieces), dtype=bool)
    remedy = "A given flow keeps its flux through the boundary, so as much must leave as enters."
    moving = [Moving(key, velocity, everywhere)]
    if key == _BACKGROUND:
        hint = f"{remedy} One is over twice the other, which is too much for flow.imbalance."
        refuse_trapped(shell, moving, ~everywhere, hint, speed, _MOST_BALANCED)
        if domain.problem.flow.imbalance == "balance":
            return
        remedy += ' To scale both to meet, as for a measured flow, set flow.imbalance = "balance".'
    refuse_trapped(shell, moving, ~everywhere, remedy, speed)


def _probes(domain: Domain, among: np.ndarray) -> tuple[np.ndarray, Floats]:
    cells = np.flatnonzero(among)
    cells = cells[:: 1 + len(cells) // _MOST_PROBES]
    return cells, domain.mesh.points[domain.mesh.cells[cells]].mean(axis=1)


def _refuse_in_solids(domain: Domain, key: str, velocity: Vector, speed: float) -> None:
    wet = np.zeros(len(domain.mesh.points), dtype=bool)
    wet[domain.mesh.cells[domain.fluid]] = True
    for index in np.unique(domain.material[~domain.fluid]):
        cells, points = _probes(domain, domain.material == index)
        try:
            sample = sampled(domain, velocity, points)
        except InputError as error:
            if _is_uncovered(error):
                continue  # another solver's file may hold the fluid alone
            raise
        shares = np.where(wet[domain.mesh.cells[cells]].any(axis=1), _AT_ITS_SURFACE, _IN_A_SOLID)
        for time in some_times(domain, [velocity]):
            speeds = np.linalg.norm(sample(time), axis=1)
            if (excess := speeds - shares * speed).max() > 0:
                raise InputError(
                    f"{key}: nothing flows inside a solid, but its speed is "
                    f"{speeds[excess.argmax()]:.3g} at {show_point(points[excess.argmax()])}, in "
                    f"material.{index}. Make it zero there, with a factor such as (y > 0.25)."
                )


def _is_uncovered(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, UncoveredError) or _is_uncovered(error.__cause__)
    )
