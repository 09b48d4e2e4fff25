"""Controls as the plain arrays that users see: whole, and the same on every rank."""

import numpy as np
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.parallel.series import Series


def control_shape(discrete: DiscreteProblem) -> tuple[int, ...]:
    if discrete.problem.control.kind in ("field", "force"):
        values: tuple[int, ...] = discrete.levels.numbering.count, discrete.part.dimension
    else:
        values = (discrete.space.width,)
    return discrete.timeline.interval_count, *values


def to_series(discrete: DiscreteProblem, control: ArrayLike) -> Series:
    shape, mine = control_shape(discrete), discrete.timeline.intervals
    with discrete.grid.ranks.watch.together():
        values = np.asarray(control)
        if values.shape not in (shape, (np.prod(shape),)):
            raise InputError(f"a control must have the shape {shape}, not {values.shape}")
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError("a control must hold finite real numbers")
    rows = values.reshape(shape[0], -1)[mine.start : mine.stop]
    series = discrete.objective.pool.empty()
    series.write(slice(0, len(rows)), rows[:, discrete.space.unknowns.keys])
    return series


def to_array(discrete: DiscreteProblem, series: Series, *, is_dual: bool = False) -> Floats:
    shape, unknowns = control_shape(discrete), discrete.space.unknowns
    mine, counted = discrete.timeline.intervals, unknowns.owned | is_dual
    whole = np.zeros(shape).reshape(shape[0], -1)
    whole[mine.start : mine.stop, unknowns.keys[counted]] = series.read(slice(0, len(mine)))[
        :, counted
    ]
    whole = discrete.grid.ranks.sum(whole).reshape(shape)
    if len(shape) == 3 and not is_dual:
        whole[:, discrete.levels.twins.copies] = whole[:, discrete.levels.twins.originals]
    return whole
