"""Controls as the plain arrays that users see: whole, and the same on every rank."""

import numpy as np
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.tiles import gather
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.series import Series


def control_shape(discrete: DiscreteProblem) -> tuple[int, ...]:
    return discrete.timeline.interval_count, *discrete.space.shape


def to_series(discrete: DiscreteProblem, control: ArrayLike) -> Series:
    shape, mine = control_shape(discrete), discrete.timeline.intervals
    with discrete.grid.ranks.watch.together():
        values = np.asarray(control)
        if values.shape not in (shape, (np.prod(shape),)):
            raise InputError(f"a control must have the shape {shape}, not {values.shape}")
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError("a control must hold finite real numbers")
    rows = np.ascontiguousarray(values.reshape(shape[0], -1)[mine.start : mine.stop], float)
    keys = discrete.space.unknowns.keys.astype(np.uint32)
    series = discrete.objective.pool.empty()
    for block in series.blocks():
        with series.edit(block, keep=False) as out:
            for given, row in zip(rows[block], out, strict=True):
                gather(given, keys, 1.0, row)
    return series


def to_array(discrete: DiscreteProblem, series: Series, *, is_dual: bool = False) -> Floats:
    shape, unknowns = control_shape(discrete), discrete.space.unknowns
    mine, counted = discrete.timeline.intervals, unknowns.owned | is_dual
    whole = np.zeros(shape).reshape(shape[0], -1)
    # Entries that this rank does not give are taken from its first, and then cleared.
    sources = np.zeros(whole.shape[1], np.uint32)
    sources[unknowns.keys[counted]] = np.flatnonzero(counted)
    is_absent = np.ones(whole.shape[1], bool)
    is_absent[unknowns.keys[counted]] = False
    absent = np.flatnonzero(is_absent)
    for block in series.blocks() if counted.any() else ():
        for values, row in zip(series.read(block), whole[mine.start :][block], strict=True):
            gather(values, sources, 1.0, row)
            row[absent] = 0
    ranks = discrete.grid.ranks
    whole = (ranks.sum(whole) if ranks.comm.size > 1 else whole).reshape(shape)
    if len(shape) == 3 and not is_dual:
        whole[:, discrete.levels.twins.copies] = whole[:, discrete.levels.twins.originals]
    return whole
