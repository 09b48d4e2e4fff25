"""A solution over one slab of steps, of which only one segment is in memory at a time."""

from collections.abc import Callable

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.runtime.series import Series


class Trajectory:
    """Keeps the first value of every segment as a checkpoint, and recomputes the rest.

    With enough memory there is a single segment, and nothing is ever recomputed.
    """

    def __init__(
        self, storage: Series, stride: int, recompute: Callable[[range, Floats], None]
    ) -> None:
        self._storage, self._stride = storage, stride
        self._recompute = recompute
        self._checkpoints: dict[range, Floats] = {}
        self._held: range | None = None

    def begin(self, segment: range) -> Floats:
        """Room for the value before `segment` and the one after each of its substeps."""
        self._held = segment
        return self._storage.read(slice(self._stride * len(segment) + 1))

    def checkpoint(self, segment: range, first_value: Floats) -> None:
        self._checkpoints[segment] = first_value.copy()

    def __getitem__(self, segment: range) -> Floats:
        """The values, valid until another segment is asked for."""
        held = self._held == segment
        values = self.begin(segment)
        if not held:
            values[0] = self._checkpoints[segment]
            self._recompute(segment, values)
        return values

    def at_steps(self, segment: range) -> Floats:
        """Only the value before the segment and the one after each whole step."""
        return self[segment][:: self._stride]
