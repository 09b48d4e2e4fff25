"""The velocities of the walls that a flow model obeys, as inputs of the engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import STEP_TIME, Known
from bcp_dolfinx.physics.flow.moving import WallVelocity
from bcp_dolfinx.physics.flow.openings import Moving, is_steady
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.physics.inputs import Combination, LinearMap
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import components, is_zero, names_of


def lift(walls: Walls, velocity: WallVelocity, time: float) -> Floats:
    """A velocity that is right on the walls, and zero elsewhere."""
    values = np.zeros(walls.operators.part.points.shape)
    walls.shell.add_to(walls.operators.part, velocity(time), values)
    return values.ravel()


def wall_velocities(s: Symbols, walls: Walls, moving: Sequence[Moving], times: list[float]) -> str:
    """The name of a new input: the lift. Data that are not finite at some `times` are refused.

    Collective.
    """
    known = [one for one in moving if not names_of(one.velocity)]
    changes = not all(is_steady(s.domain, one.velocity) for one in known)
    with s.operators.grid.ranks.watch.together():
        velocity = WallVelocity(walls.shell, walls.kinds, known)
        for time in times if changes else [0.0]:
            velocity(time)
    given = Known("known lift", lambda at: lift(walls, velocity, at.substep.step_time))
    given.reads = frozenset([STEP_TIME] * changes)
    parts: dict[str, Any] = {s.add(given): None}
    for one in (one for one in moving if names_of(one.velocity)):
        rows = np.flatnonzero(s.domain.wetted)[np.flatnonzero(one.facets)]
        for axis, field in enumerate(components(one.velocity, s.operators.dimension)):
            if not is_zero(field):
                with s.operators.grid.ranks.watch.together():
                    parts[s.nodal_input(one.key, field, rows)] = _to_lift(walls, one, axis)
    return s.add(Combination("lift", walls.width, parts))


def _to_lift(walls: Walls, moving: Moving, axis: int) -> LinearMap:
    """From one nodal component of a wall's velocity, when that depends on variables.

    Where the wall meets another, that one decides. An inlet spreads the flux that it loses there
    over its other nodes.
    """
    shell, part, d = walls.shell, walls.operators.part, walls.operators.dimension
    yields = shell.nodes((walls.kinds == "no-slip") & ~moving.facets)[:, None]
    slipping = shell.directions(walls.kinds == "slip")
    inlet = moving.facets & shell.of_boundary(shell.domain.through_flow)

    def along(values: Floats) -> Floats:
        return np.asarray((values - np.vecdot(values, slipping)[:, None] * slipping) * ~yields)

    def local(values: Floats) -> Floats:
        shell.add_to(part, values, found := np.zeros(part.points.shape))
        return found

    unit, normals = np.eye(d)[axis] * shell.nodes(moving.facets)[:, None], shell.normals(inlet)
    kept, shape = local(along(unit)), along(shell.directions(inlet))
    spread = local(shape / (np.vdot(normals, shape) or 1.0)).ravel()
    lost = np.vecdot(local(normals), local(unit) - kept) * part.owned
    total = walls.operators.grid.sum_in_space
    return LinearMap(
        lambda values: (values[:, None] * kept).ravel() + total(lost @ values) * spread,
        lambda dual: np.vecdot(dual.reshape(kept.shape), kept) + total(spread @ dual) * lost,
    )
