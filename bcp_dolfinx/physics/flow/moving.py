"""The walls that a flow model obeys, and the velocities of those that move or let fluid in."""

from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.flow.openings import (
    Moving,
    Opening,
    Shell,
    Vector,
    keeps_totals,
    on_surface,
)
from bcp_dolfinx.space.domain import Domain


def outlets(domain: Domain) -> Mask:
    """The rows of the boundary that are open to the background, whatever they are to a control."""
    is_open = (domain.walls == "open") | (domain.inlets & (domain.mover < 0))
    is_open |= domain.wetted & (domain.pressure_entry >= 0)
    for index, actuator in enumerate(domain.problem.actuator):
        if actuator.where:
            is_open[domain.facets(actuator.where, actuator.within, f"actuator.{index}")] = False
    return np.asarray(is_open)


def kinds_of_wall(shell: Shell) -> tuple[np.ndarray, np.ndarray]:
    """On the fluid's surface: for the background, and for what the control adds."""
    kinds = shell.domain.surface.walls.astype("U7")
    for moving in actuated(shell).values():
        kinds[moving.facets] = "no-slip"
    return np.where(shell.of_boundary(outlets(shell.domain)), "open", kinds), kinds


def moved(shell: Shell) -> list[Moving]:
    """By the boundary entries, for the background."""
    domain = shell.domain
    return [
        _wetted(shell, f"boundary.{index}.velocity", entry.velocity, domain.mover == index)
        for index, entry in enumerate(domain.problem.boundary)
        if entry.velocity is not None and (domain.mover == index).any()
    ]


def actuated(shell: Shell) -> dict[int, Moving]:
    """By each actuator that is a wall or a jet."""
    domain, found = shell.domain, {}
    for index, actuator in enumerate(domain.problem.actuator):
        if actuator.where and actuator.velocity:
            rows = domain.facets(actuator.where, actuator.within, key := f"actuator.{index}")
            marks = np.isin(np.arange(len(domain.mover)), rows)
            found[index] = _wetted(shell, f"{key}.velocity", actuator.velocity, marks)
    return found


def _wetted(shell: Shell, key: str, velocity: Vector, rows: Mask) -> Moving:
    if not (facets := shell.of_boundary(rows)).any():
        raise InputError(
            f"{key}: no fluid touches this part, such as {shell.domain.place_of(rows)}, and a "
            "solid does not move"
        )
    return Moving(key, velocity, facets)


class WallVelocity:
    """At the shell's nodes. Where two walls meet the slower decides, but inlets keep their flux."""

    def __init__(self, shell: Shell, kinds: np.ndarray, given: Sequence[Moving]) -> None:
        domain, self._shape = shell.domain, shell.points.shape
        through_flow, resting = shell.of_boundary(domain.through_flow), kinds == "no-slip"
        self._parts = []
        for one in given:
            nodes, resting = shell.nodes(one.facets), resting & ~one.facets
            data = on_surface(domain, one.velocity, one.facets)
            sample = data.in_time.prescribed(data.at) if keeps_totals(domain) else data.sampled
            self._parts.append((nodes, sample, Opening(shell, one.facets & through_flow)))
        self._resting, self._slipping = shell.nodes(resting), shell.directions(kinds == "slip")
        for one, (nodes, _, _) in zip(given, self._parts, strict=True):
            if self._resting[nodes].all():
                raise InputError(
                    f"{one.key}: all the nodes of this part lie on walls at rest; it needs a "
                    "finer mesh"
                )
        self._balanced = shell.openings(through_flow, kinds == "open")

    def __call__(self, time: float) -> Floats:
        values, speeds = np.zeros(self._shape), np.where(self._resting, 0, np.inf)
        fluxes = []
        for nodes, sample, opening in self._parts:
            own = np.zeros(self._shape)
            own[nodes] = sample(time)
            slower = nodes & (np.vecdot(own, own) < speeds)
            values[slower], speeds[slower] = own[slower], np.vecdot(own, own)[slower]
            fluxes.append((opening, opening.flux(own)))
        values -= np.vecdot(values, self._slipping)[:, None] * self._slipping
        for opening, flux in [*fluxes, *((opening, 0.0) for opening in self._balanced)]:
            opening.set_flux(values, flux)
        return values
