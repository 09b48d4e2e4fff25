"""Controls as the plain arrays that users see: whole, and the same on every rank.

Without variables, a control has the shape of its flow's block. With them it is flat: that block,
and then each variable.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.tiles import gather
from bcp_dolfinx.model.model import CONTROL
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.series import Series


def flow_shape(discrete: DiscreteProblem) -> tuple[int, ...]:
    return discrete.timeline.interval_count, *discrete.space.shape


def control_shape(discrete: DiscreteProblem) -> tuple[int, ...]:
    shape, variables = flow_shape(discrete), discrete.variables
    return (math.prod(shape) + variables.whole_size,) if len(variables) else shape


def part_shapes(discrete: DiscreteProblem) -> dict[str, tuple[int, ...]]:
    """Of the blocks, in order. A variable has an axis for time and for space, if it varies."""
    shapes = {CONTROL: flow_shape(discrete)} if discrete.space.exists else {}
    for one in discrete.variables:
        shapes[one.name] = (one.shape[0],) * one.entry.in_time + (
            one.whole_width,
        ) * one.entry.in_space
    return shapes


def checked(discrete: DiscreteProblem, control: ArrayLike) -> Floats:
    """Flat. Raises InputError unless it is a control."""
    shape, values = control_shape(discrete), np.asarray(control)
    if values.shape not in (shape, (math.prod(shape),)):
        raise InputError(f"a control must have the shape {shape}, not {values.shape}")
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise InputError("a control must hold finite real numbers")
    return values.reshape(-1)


def to_series(discrete: DiscreteProblem, control: ArrayLike) -> Series:
    shape, mine, variables = flow_shape(discrete), discrete.timeline.intervals, discrete.variables
    with discrete.grid.ranks.watch.together():
        flow, others = np.split(checked(discrete, control), [math.prod(shape)])
    whole = flow.reshape(shape[0], math.prod(shape[1:]))
    rows = np.ascontiguousarray(whole[mine.start : mine.stop], float)
    keys = discrete.space.unknowns.keys.astype(np.uint32)
    series = discrete.objective.pool.empty()
    for block in series.blocks():
        with series.edit(block, keep=False) as out:
            for given, row in zip(rows[block], out, strict=True):
                gather(given, keys, 1.0, row)
    series.extra[:] = others[variables.unknowns.keys] * variables.unknowns.active
    return series


def to_flat(discrete: DiscreteProblem, series: Series, *, is_dual: bool = False) -> Floats:
    """All the blocks."""
    flow, variables = to_array(discrete, series, is_dual=is_dual).reshape(-1), discrete.variables
    if not len(variables):
        return flow
    parts = whole_variables(discrete, series.extra, is_dual=is_dual).values()
    return np.concatenate([flow, *(part.ravel() for part in parts)])


def whole_variables(
    discrete: DiscreteProblem, flat: Floats, *, is_dual: bool = False
) -> dict[str, Floats]:
    """By name, (intervals, nodes of the whole mesh), with one row or column if it does not vary."""
    found, twins = {}, discrete.levels.twins
    for variable, part in zip(discrete.variables, discrete.variables.parts(flat), strict=True):
        counted = (variable.unknowns.owned & bool(variable.share)) | is_dual
        whole = np.zeros((len(part), variable.whole_width))
        whole[:, variable.unknowns.keys[counted]] = part[:, counted]
        found[variable.name] = whole = discrete.grid.ranks.sum(whole)
        if variable.entry.in_space and not is_dual:
            whole[:, twins.copies] = whole[:, twins.originals]
    return found


def to_array(discrete: DiscreteProblem, series: Series, *, is_dual: bool = False) -> Floats:
    """The flow's block, in its shape."""
    shape, unknowns = flow_shape(discrete), discrete.space.unknowns
    mine, counted = discrete.timeline.intervals, unknowns.owned | is_dual
    whole = np.zeros((shape[0], math.prod(shape[1:])))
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
