"""The variables of an earlier result, at the nodes and intervals of another grid."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.mesh.sampling import locate_covered
from bcp_dolfinx.output.stored import Fields
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.interpolation import interpolation


def earlier_variables(
    fields: Fields, name: str, variables: Iterable[Variable], points: Floats
) -> dict[str, Floats]:
    """Those of the same names, within their new ranges. Collective for a result in memory.

    Each is interpolated by its own elements, and its span of time is stretched to the new one.

    Raises:
        InputError: for a variable that varied in space and no longer does.
    """

    @cache
    def in_space(degree: int) -> sp.csr_array:
        corners, cells = fields.coarse
        if corners.shape[1] != points.shape[1]:
            raise InputError(f"{name} holds a {corners.shape[1]}D result")
        found, weights, _ = locate_covered(corners, cells, points, name)
        numbering = Numbering.through(fields.points, cells)
        weights = numbering.simplices(cells[found]).corrected(weights, points)
        return interpolation(numbering.family_of(cells[found]), weights, degree, numbering.count)

    carried = {}
    # All are read first, since what follows may fail on only some ranks.
    for variable, values in [(one, fields.variable(one.name)) for one in variables]:
        if values is None:
            continue
        stored = fields.catalogue.variables[variable.name]
        values = _overlaps(variable.timeline, stored.timeline) @ values.reshape(len(values), -1)
        if stored.in_space and not variable.entry.in_space:
            raise InputError(f"{variable.name!r} varies in space in {name}, but not here")
        if stored.in_space:
            values = (in_space(1 if stored.range else fields.catalogue.degree) @ values.T).T
        carried[variable.name] = values.clip(variable.range.low, variable.range.high)
    return carried


def _overlaps(new: Timeline, old: Timeline) -> Floats:
    """The share of each old interval in each new one. Whole numbers keep them exact."""
    ours, theirs = new.interval_ends * old.count, old.interval_ends * new.count
    lengths = np.diff(theirs.clip(ours[:-1, None], ours[1:, None]), axis=1)
    return np.asarray(lengths / lengths.sum(axis=1, keepdims=True))
