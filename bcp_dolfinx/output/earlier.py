"""The control of an earlier result, at the nodes and steps of another grid."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.mesh.sampling import locate_covered
from bcp_dolfinx.output.stored import AMPLITUDES, Fields
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.interpolation import interpolation
from bcp_dolfinx.spectral.transfer import series_at


class EarlierFlow:
    """Interpolated by the result's own basis. Its span of time is stretched to the problem's.

    A force passes to a force, and an amplitude to the actuator of the same name. Those are the
    control's `own` values. Anything else passes as its flow.
    """

    def __init__(self, fields: Fields, name: str, points: Floats, problem: Problem) -> None:
        earlier = fields.catalogue.actuators
        self.timeline, (corners, cells) = fields.catalogue.timeline, fields.coarse
        if corners.shape[1] != points.shape[1]:
            raise InputError(f"{name} holds a {corners.shape[1]}D result")
        matches = np.array([[one.name == old for one in problem.actuator] for old in earlier])
        field = "force" if fields.catalogue.kind == problem.control.kind == "force" else "control"
        self.is_own = field == "force" or bool(matches.any())
        self.on_interval: Callable[[int], Floats]
        """The values on one of the result's intervals."""
        if matches.any():
            self.on_interval = (fields.row(AMPLITUDES) @ matches).__getitem__
            return
        found, weights, _ = locate_covered(corners, cells, points, name)
        periodic = fields.catalogue.series
        if periodic is not None and (series := series_at(fields.points, periodic, points)):
            self.on_interval = lru_cache(2)(lambda k: series(fields.control(k, name=field)))
            return
        numbering, degree = Numbering.through(fields.points, cells), fields.catalogue.degree
        weights = numbering.simplices(cells[found]).corrected(weights, points)
        matrix = interpolation(numbering.family_of(cells[found]), weights, degree, numbering.count)
        self.on_interval = lru_cache(2)(lambda k: matrix @ fields.control(k, name=field))

    def over_step(self, timeline: Timeline, step: int) -> Floats:
        """The mean over a step of another timeline, by its fraction of the whole span."""
        count = self.timeline.count
        ends = self.timeline.interval_ends * timeline.count  # whole numbers, so overlaps are exact
        shares = np.diff(ends.clip((step - 1) * count, step * count)) / count
        parts = [shares[i] * self.on_interval(i) for i in np.flatnonzero(shares).tolist()]
        return np.asarray(sum(parts))
