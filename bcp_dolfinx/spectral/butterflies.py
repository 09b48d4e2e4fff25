"""The passes of a fast Fourier transform on eight lines at once, as LLVM vector code.

An array is addressed by *rows* of eight doubles. A row holds one point of eight real lines, and
is treated as four complex numbers: a real operator takes a + i b to D a + i D b, so the two lines
never need to be untangled. A complex factor c + i s is stored as (c, 0, -s, s).
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bcp_dolfinx.linalg.lanes import Lanes
from bcp_dolfinx.runtime.kernels import FAST_MATH

WIDTH = 8
RADICES = (8, 6, 5, 4, 3, 2)
"""Of the outer passes."""
LEAVES = (16, 8, 4, 2)
"""Lengths that are transformed, scaled and transformed back without leaving the registers."""

_ROW = ir.VectorType(ir.DoubleType(), WIDTH)


class _Code:
    """Emits arithmetic on rows."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.intp)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def index(self, first: Any, count: Any, stride: Any) -> Any:
        count, stride = (first.type(n) if isinstance(n, int) else n for n in (count, stride))
        return self.builder.add(first, self.builder.mul(count, stride))

    def load(self, data: Any, row: Any) -> Any:
        return self.builder.load(self._pointer(data, row), align=8)

    def store(self, data: Any, row: Any, value: Any) -> None:
        self.builder.store(value, self._pointer(data, row), align=8)

    def shuffle(self, a: Any, b: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(list(lanes)))

    def plus(self, a: Any, w: complex, b: Any) -> Any:
        """a + w b, for a constant w. `a` may be None."""
        if abs(w.imag) > 1e-12:
            a = self._fused(self._swapped(b), _ROW([-w.imag, w.imag] * (WIDTH // 2)), a)
        return self._fused(b, _ROW([w.real] * WIDTH), a) if abs(w.real) > 1e-12 else a

    def times(self, z: Any, table: Any, entry: Any, sign: int, has_real_part: bool = True) -> Any:
        """By a factor of the table, or with a negative sign by its conjugate."""
        builder, pair = self.builder, ir.VectorType(ir.DoubleType(), 2)
        pairs = builder.bitcast(table, pair.as_pointer())
        real, imaginary = (
            builder.load(builder.gep(pairs, [self.index(entry.type(k), entry, 2)]), align=8)
            for k in range(2)
        )
        sines = self.shuffle(imaginary, imaginary, [0, 1] * (WIDTH // 2))
        turned = self._fused(self._swapped(z), sines, None)
        turned = turned if sign > 0 else builder.fneg(turned)
        cosines = self.shuffle(real, real, [0] * WIDTH)
        return self._fused(z, cosines, turned) if has_real_part else turned

    def dft(self, x: Sequence[Any], sign: int) -> list[Any]:
        """X_k = Σ_j x_j exp(sign 2πi jk/n)."""
        n = len(x)
        roots = [cmath.rect(1, sign * 2 * math.pi * k / n) for k in range(n)]
        if n % 2 == 0:
            even, odd = self.dft(x[::2], sign), self.dft(x[1::2], sign)
            return [
                self.plus(a, side * w, b)
                for side in (1, -1)
                for a, w, b in zip(even, roots, odd, strict=False)
            ]
        found = [x[0]] * n
        for k in range(n // 2 + 1):
            cosines, sines = x[0], None
            for j in range(1, n // 2 + 1):
                w = roots[j * k % n]
                cosines = self.plus(cosines, w.real, self.plus(x[j], 1, x[-j]))
                sines = self.plus(sines, w.imag, self.plus(x[j], -1, x[-j]))
            for side in (1, -1):
                found[side * k] = self.plus(cosines, side * 1j, sines) if k else cosines
        return found

    def switch(self, value: Any, cases: Sequence[int], emit: Callable[[int], None]) -> None:
        for case in cases:
            with self.builder.if_then(self.builder.icmp_signed("==", value, value.type(case))):
                emit(case)

    def _pointer(self, data: Any, row: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(data, _ROW.as_pointer()), [row])

    def _swapped(self, z: Any) -> Any:
        return self.shuffle(z, z, [lane ^ 1 for lane in range(WIDTH)])

    def _fused(self, a: Any, b: Any, c: Any) -> Any:
        product = self.builder.fmul(a, b, flags=("contract",))
        return product if c is None else self.builder.fadd(product, c, flags=("contract",))


def _pass(sign: int) -> Any:
    @intrinsic
    def butterflies(typing_context: Any, rows: Any, places: Any, table: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            code, (source, target, length, radix, stride, first) = _unpack(
                context, builder, signature, arguments
            )
            data, factors = code.arguments

            def of_radix(r: int) -> None:
                block = builder.mul(stride, stride.type(r))
                with (
                    cgutils.for_range_slice(builder, block.type(0), length, block) as (start, _),
                    cgutils.for_range(builder, stride) as inner,
                ):
                    at = [code.index(builder.add(start, inner.index), q, stride) for q in range(r)]
                    x = [code.load(data, builder.add(source, row)) for row in at]
                    x = code.dft(x, sign) if sign < 0 else x
                    entry = code.index(first, inner.index, r)
                    for q in range(1, r):
                        x[q] = code.times(x[q], factors, code.index(entry, q, 1), -sign)
                    for row, value in zip(at, code.dft(x, sign) if sign > 0 else x, strict=True):
                        code.store(data, builder.add(target, row), value)

            code.switch(radix, RADICES, of_radix)

        return types.void(rows, places, table), emit

    return butterflies


forward_pass = _pass(-1)
"""`forward_pass(rows, (source, target, length, radix, stride, first factor), table)`: decimation
in frequency. The frequencies come out in digit-reversed order, which nothing needs to undo."""
backward_pass = _pass(1)
"""Its conjugate transpose."""


@intrinsic
def leaf_pass(typing_context: Any, rows: Any, places: Any, table: Any) -> Any:
    """With (source, target, length, leaf, first factor): the last pass forwards, the product
    with an imaginary factor for each frequency, and the first pass backwards."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, (source, target, length, leaf, first) = _unpack(
            context, builder, signature, arguments
        )
        data, factors = code.arguments

        def of_length(n: int) -> None:
            with cgutils.for_range_slice(builder, leaf.type(0), length, leaf) as (start, _):
                at = [code.index(start, q, 1) for q in range(n)]
                x = code.dft([code.load(data, builder.add(source, row)) for row in at], -1)
                x = [
                    code.times(z, factors, builder.add(first, row), 1, has_real_part=False)
                    for z, row in zip(x, at, strict=True)
                ]
                for row, value in zip(at, code.dft(x, 1), strict=True):
                    code.store(data, builder.add(target, row), value)

        code.switch(leaf, LEAVES, of_length)

    return types.void(rows, places, table), emit


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[_Code, list[Any]]:
    """For the arguments (array, tuple of integers, array)."""
    arrays = types.void(*signature.args[::2])
    code = _Code(context, builder, arrays, arguments[::2])
    return code, cgutils.unpack_tuple(builder, arguments[1])


def _transposer(adds: bool) -> Any:
    @intrinsic
    def transposed(typing_context: Any, source: Any, places: Any, target: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            code, (start, stride, target_start, target_stride) = _unpack(
                context, builder, signature, arguments
            )
            given, out = code.arguments
            x = [code.load(given, code.index(start, q, stride)) for q in range(WIDTH)]
            for bit in (1, 2, 4):  # exchange this bit between the row's number and the lane's
                lanes = [(lane & ~bit) + WIDTH * bool(lane & bit) for lane in range(WIDTH)]
                x = [
                    code.shuffle(x[q & ~bit], x[q | bit], [lane + (q & bit) for lane in lanes])
                    for q in range(WIDTH)
                ]
            for q, value in enumerate(x):
                row = code.index(target_start, q, target_stride)
                code.store(out, row, code.plus(code.load(out, row), 1, value) if adds else value)

        return types.void(source, places, target), emit

    return transposed


transpose = _transposer(False)
"""`transpose(source, (first row, stride, first row of target, its stride), target)`, of 8 rows."""
add_transposed = _transposer(True)


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Code(context, builder, signature, arguments)
        return code.load(*code.arguments)

    return Lanes(WIDTH)(array, row), emit


@intrinsic
def times_i(typing_context: Any, z: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _Code(context, builder, types.void(), ()).plus(None, 1j, arguments[0])

    return z(z), emit


@intrinsic
def product(typing_context: Any, a: Lanes, b: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments, flags=FAST_MATH)

    return a(a, b), emit
