"""An incomplete L U factor in blocks of 4 × 4, and the iteration with it.

A block is four rows of the array `blocks`, which are its columns. Block row i has the dropped
blocks E from slot `dropped[i]`, those of L from `lower[i]`, and L's inverted diagonal block at
`diagonal[i]`. U has a unit diagonal, and the rest of it starts at `upper[i]`. `sources` has each
block's column, which for L is counted on past the last, where the forward solve keeps its result.
"""

from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import axpy, dot, lane, load4, store, with_lane, zeros_like
from bcp_dolfinx.runtime.kernels import inlined, kernel

WIDTH = 4
_MOST_ITERATIONS = 40
_SLOWEST_RATE = 0.6
_ROUNDING = 4e-15


@inlined
def _times(blocks: Floats, slot: int, x: Any) -> Any:
    first, zero = WIDTH * np.int64(slot), zeros_like(x)
    even = axpy(lane(x, 0), load4(blocks, first), axpy(lane(x, 2), load4(blocks, first + 2), zero))
    odd = axpy(lane(x, 1), load4(blocks, first + 1), zero)
    return axpy(1.0, even, axpy(lane(x, 3), load4(blocks, first + 3), odd))


@inlined
def _less_products(
    given: Any, blocks: Floats, sources: Indices, slots: range, vectors: Floats
) -> Any:
    a = b = c = d = zeros_like(given)  # four sums hide the latency of the additions
    for slot in slots:
        first, source = WIDTH * np.int64(slot), sources[np.uint64(slot)]
        a = axpy(vectors[source, 0], load4(blocks, first), a)
        b = axpy(vectors[source, 1], load4(blocks, first + 1), b)
        c = axpy(vectors[source, 2], load4(blocks, first + 2), c)
        d = axpy(vectors[source, 3], load4(blocks, first + 3), d)
    return axpy(-1.0, axpy(1.0, axpy(1.0, a, b), axpy(1.0, c, d)), given)


@inlined
def _invert(blocks: Floats, slot: int) -> None:
    """In place, by Gauss-Jordan elimination on columns."""
    first = WIDTH * np.int64(slot)
    for k in range(WIDTH):
        column = load4(blocks, first + k)
        inverse = 1 / lane(column, k)
        pivot = with_lane(axpy(-inverse, column, zeros_like(column)), k, inverse)
        for j in range(WIDTH):
            other = load4(blocks, first + j)
            store(blocks, first + j, axpy(lane(other, k), pivot, with_lane(other, k, 0.0)))
        store(blocks, first + k, pivot)


@kernel
def factorise(
    dropped: Indices,
    lower: Indices,
    diagonal: Indices,
    upper: Indices,
    sources: Indices,
    targets: Indices,
    units: Indices,
    values: Floats,
    blocks: Floats,
) -> None:
    """Of the matrix with `values` at the entries `targets` of the blocks, and ones at `units`."""
    count, flat = len(diagonal), blocks.ravel()
    flat[:] = 0
    for k in range(len(values)):
        flat[targets[k]] = values[k]
    flat[units] = 1
    slot_of = np.empty(count, np.int64)
    for row in range(count):
        for slot in range(dropped[row], diagonal[row] + 1):
            slot_of[sources[slot] - count * (sources[slot] >= count)] = slot
        for slot in range(upper[row], upper[row + 1]):
            slot_of[sources[slot]] = slot
        for left in range(lower[row], diagonal[row]):
            other = sources[left] - count
            for right in range(upper[other], upper[other + 1]):
                target = WIDTH * slot_of[sources[right]]
                for j in range(WIDTH):
                    product = _times(blocks, left, load4(blocks, WIDTH * right + j))
                    store(blocks, target + j, axpy(-1.0, product, load4(blocks, target + j)))
        _invert(blocks, diagonal[row])
        for column in range(WIDTH * upper[row], WIDTH * upper[row + 1]):
            store(blocks, column, _times(blocks, diagonal[row], load4(blocks, column)))


@kernel
def refine(
    dropped: Indices,
    lower: Indices,
    diagonal: Indices,
    upper: Indices,
    sources: Indices,
    blocks: Floats,
    work: Floats,
    places: Indices,
    fixed: Indices,
    rhs: Floats,
    guess: Floats,
    prescribed: Floats,
    tolerance: float,
    out: Floats,
) -> int:
    """The iterations taken, or 0 for none that helped. An empty array means zero."""
    count, size = len(diagonal), WIDTH * len(diagonal)
    x, given = work.ravel()[:size], work.ravel()[2 * size :]
    x[:] = 0
    for i in range(len(guess)):
        x[places[i]] = guess[i]
    for i in range(len(rhs)):
        given[places[i]] = rhs[i]
    for k in range(len(fixed)):
        x[places[fixed[k]]] = given[places[fixed[k]]] = prescribed[k] if len(prescribed) else 0.0

    before, goal = np.inf, 0.0
    for iteration in range(1, _MOST_ITERATIONS):
        for row in range(count):
            slots = range(np.int64(dropped[row]), np.int64(diagonal[row]))
            rest = _less_products(load4(work, 2 * count + row), blocks, sources, slots, work)
            store(work, count + row, _times(blocks, diagonal[row], rest))
        change = 0.0
        for row in range(count - 1, -1, -1):
            slots = range(np.int64(upper[row + 1]) - 1, np.int64(upper[row]) - 1, -1)
            new = _less_products(load4(work, count + row), blocks, sources, slots, work)
            step = axpy(-1.0, load4(work, row), new)
            change += dot(step, step)
            store(work, row, new)
        if iteration == 1:
            goal = _goal(x, places, tolerance)
        # The error that is left is about the next change. All these are squares.
        if change * (min(change / before, 1) if iteration > 1 else 1) <= goal < np.inf:
            for i in range(len(out)):
                out[i] = x[places[i]]
            return iteration
        if not change < _SLOWEST_RATE**2 * before:
            break
        before = change
    return 0


@inlined
def _goal(x: Floats, places: Indices, tolerance: float) -> float:
    """Relative to the variation of x, so that an offset such as 273 K costs no accuracy."""
    mean, variation = x.sum() / len(places), 0.0
    for i in range(len(places)):
        variation += (x[places[i]] - mean) ** 2
    return tolerance**2 * variation + _ROUNDING**2 * len(places) * mean**2
