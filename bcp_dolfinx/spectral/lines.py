"""The spectral derivative along the lines of a grid, eight lines at a time.

A *panel* is eight parallel lines, copied to work space that stays in the first-level cache. A line
between walls is mirrored to a periodic one. That has room for an even and an odd function at once,
and their derivatives are its odd and even parts.
"""

import math
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import axpy, store, zeros_like
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.spectral.butterflies import (
    LEAVES,
    RADICES,
    add_transposed,
    backward_pass,
    forward_pass,
    leaf_pass,
    load,
    times_i,
    transpose,
)


class Factors(NamedTuple):
    """How a periodic line is differentiated."""

    radices: list[int]
    leaf: int
    """The length that the passes leave. If it is none of LEAVES, a matrix product serves it."""

    @classmethod
    def of(cls, length: int) -> "Factors":
        """With the fewest passes."""
        found = []
        for leaf in (leaf for leaf in (*LEAVES, 1) if length % leaf == 0):
            radices, rest = [], length // leaf
            for radix in RADICES:
                while rest % radix == 0:
                    radices.append(radix)
                    rest //= radix
            if (rest == 1) == (leaf > 1):
                found.append(cls(radices, leaf * rest))
        return min(found, key=lambda one: (len(one.radices), one.radices.count(2)))

    def table(self, period: float) -> Floats:
        """The twiddle factors of each pass, and then the leaves' multipliers or matrices."""
        length = block = math.prod(self.radices) * self.leaf
        parts, numbers = [], np.zeros(1, dtype=int)
        for radix in self.radices:
            turns = np.outer(np.arange(block // radix), np.arange(radix)) / block
            parts.append(np.exp(-2j * np.pi * turns))
            numbers = np.add.outer(numbers, length // block * np.arange(radix)).ravel()
            block //= radix
        numbers = np.add.outer(numbers, length // block * np.arange(block))
        signed = np.where(2 * numbers == length, 0, numbers - length * (2 * numbers > length))
        slopes = 2j * np.pi / (period * length) * signed
        # A leaf's matrix is circulant, so its first column, twice over, holds all its rows.
        parts.append(slopes if block in LEAVES else np.tile(block * np.fft.ifft(slopes), 2))
        z = np.concatenate([part.ravel() for part in parts])
        return np.column_stack([z.real, 0 * z.real, -z.imag, z.imag]).ravel()


@kernel
def differentiate(
    work: Floats, source: int, target: int, spare: int, passes: Indices, table: Floats
) -> None:
    """A periodic panel from row `source` to row `target`, which may be the same.

    `passes` has the length, the leaf, the count of radices, and those.
    """
    length, leaf, count = passes[0], passes[1], passes[2]
    is_dense = leaf > LEAVES[0] or leaf & (leaf - 1) != 0
    stride, first, between = length, 0, spare if is_dense else target
    for k in range(count):
        radix = passes[3 + k]
        stride //= radix
        forward_pass(work, (source, between, length, radix, stride, first), table)
        source, first = between, first + radix * stride
    if not is_dense:
        leaf_pass(work, (source, target, length, leaf, first), table)
    else:
        for row in range(length if source != spare else 0):
            store(work, spare + row, load(work, source + row))
        for start in range(0, length, leaf):
            for i in range(leaf):
                real = imaginary = zeros_like(load(work, 0))
                entry = 4 * (first + 2 * start + leaf + i)
                for j in range(leaf):
                    z, at = load(work, spare + start + j), np.uintp(entry - 4 * j)
                    real = axpy(table[at], z, real)
                    imaginary = axpy(table[at + np.uintp(3)], z, imaginary)
                store(work, target + start + i, axpy(1.0, times_i(imaginary), real))
    for k in range(count - 1, -1, -1):
        radix = passes[3 + k]
        first -= radix * stride
        backward_pass(work, (target, target, length, radix, stride, first), table)
        stride *= radix


@kernel
def differentiate_mirrored(
    work: Floats, even: int, slope: int, odd: int, line: int, passes: Indices, table: Floats
) -> None:
    """The derivative of the panel `even` goes to `slope`, and that of `odd` replaces it."""
    length = passes[0]
    half, nothing = length // 2, zeros_like(load(work, 0))
    store(work, line, load(work, even))
    store(work, line + half, load(work, even + half))
    for j in range(1, half):
        a, b = load(work, even + j), load(work, odd + j)
        store(work, line + j, axpy(1.0, b, a))
        store(work, line + length - j, axpy(-1.0, b, a))
    differentiate(work, line, line, line + length, passes, table)
    for j in range(1, half):
        a, b = axpy(0.5, load(work, line + j), nothing), load(work, line + length - j)
        store(work, slope + j, axpy(-0.5, b, a))
        store(work, odd + j, axpy(0.5, b, a))
    for j in (0, half):
        store(work, slope + j, nothing)
        store(work, odd + j, load(work, line + j))


@kernel
def gather(grid: Floats, first: int, stride: int, nodes: int, work: Floats, panel: int) -> None:
    """A negative stride is that between the lines, which then run along the grid's rows."""
    if stride > 0:
        for j in range(nodes):
            store(work, panel + j, load(grid, first + j * stride))
    else:
        for tile in range((nodes + 7) // 8):
            transpose(grid, (first + tile, -stride, panel + 8 * tile, 1), work)


@kernel
def scatter(
    work: Floats,
    panel: int,
    scale: float,
    other: int,
    nodes: int,
    grid: Floats,
    first: int,
    stride: int,
) -> None:
    """Add the transpose of `gather`, of a panel plus `scale` times another. The first is spent."""
    if stride > 0:
        for j in range(nodes):
            row, total = (
                first + j * stride,
                axpy(scale, load(work, other + j), load(work, panel + j)),
            )
            store(grid, row, axpy(1.0, total, load(grid, row)))
    else:
        for j in range(nodes):
            store(work, panel + j, axpy(scale, load(work, other + j), load(work, panel + j)))
        for j in range(nodes, (nodes + 7) // 8 * 8):
            store(work, panel + j, zeros_like(load(work, 0)))
        for tile in range((nodes + 7) // 8):
            add_transposed(work, (panel + 8 * tile, 1, first + tile, -stride), grid)
