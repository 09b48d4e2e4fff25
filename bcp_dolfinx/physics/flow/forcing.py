"""What drives a flow model: the velocities of some walls, and a body force."""

from collections.abc import Iterable, Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.physics.flow.moving import WallVelocity
from bcp_dolfinx.physics.flow.openings import Moving, Vector, is_steady
from bcp_dolfinx.physics.flow.walls import Walls
from bcp_dolfinx.problem import components, is_zero
from bcp_dolfinx.space.assembler import CompiledForm
from bcp_dolfinx.space.symbols import Symbols


class Forcing:
    """Making one is collective, and refuses data that are not finite at this rank's `times`."""

    def __init__(
        self,
        symbols: Symbols,
        walls: Walls,
        moving: Sequence[Moving],
        force: Vector | None,
        times: Iterable[float] = (),
    ) -> None:
        self._symbols, self._walls = symbols, walls
        operators, on = symbols.operators, symbols.assembler
        domain, together = operators.domain, operators.grid.ranks.watch.together
        self.is_steady = all(is_steady(domain, v) for v in (force, *(m.velocity for m in moving)))
        self._force = []
        for axis, field in enumerate(components(force or (), operators.dimension)):
            if not is_zero(field):
                with together():
                    symbol = symbols.on_cells([(field, np.flatnonzero(domain.fluid))])
                self._force.append(
                    (axis, symbol, CompiledForm(on, symbol * on.test * operators.fluid))
                )
        with together():
            self._velocity = WallVelocity(walls.shell, walls.kinds, moving)
            for time in [0.0] if self.is_steady else times:
                self._velocity(time)
                for _, symbol, _ in self._force:
                    symbols.set_time(symbol, time)

    def lift(self, time: float) -> Floats:
        """A velocity that is right on the walls, and zero elsewhere."""
        part = self._symbols.operators.part
        values = np.zeros(part.points.shape)
        self._walls.shell.add_to(part, self._velocity(time), values)
        return values.ravel()

    def load(self, time: float) -> Floats:
        """The force, as a dual."""
        load = np.zeros(self._symbols.operators.part.points.shape)
        for axis, symbol, form in self._force:
            self._symbols.set_time(symbol, time)
            form.add(1.0, load[:, axis])
        return load.ravel()
