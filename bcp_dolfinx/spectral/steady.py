"""Steady states: L y + g(y) = 0 for several species, by Newton's method in pseudo-time.

Linear systems are solved by LSQR, between two factors of (a - ν Δ)^(-1/2). The matrix is then
about the identity plus a skew part, for which LSQR does as well as GMRES without restarts.

A total that no reaction changes, such as the mean of a scalar with a source alone, keeps its
initial value: the equations gain the term -σ P mean(y - y₀), where P projects on those totals.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.spectral.exponential import Transport
from bcp_dolfinx.spectral.reactions import Kinetics

_TOLERANCE, _CONVERGED, _DRIFT = 1e-13, 1e-10, 0.01
_MOST_ITERATIONS, _MOST_NEWTON = 20_000, 200


class Jacobian:
    """J = L + ∂g/∂y - σ P mean, on arrays with a row for each species."""

    def __init__(self, transports: Sequence[Transport], slopes: Floats) -> None:
        self._transports, self._box = transports, transports[0].layout.box
        self._slopes = slopes = np.where(np.isinf(slopes), 0, slopes)[:, : len(transports)]
        box = self._box
        self._diffusions = np.array([one.given.diffusion.max() for one in transports])[:, None]
        self._rates = abs(np.einsum("iin->in", slopes)) @ box.weights[:, None] / box.measure
        self.slowest = float((self._diffusions * box.squares[1:].min() + self._rates).min())
        """The rate at which the slowest pattern decays, roughly."""
        self.slowest = self.slowest or float(self._rates.max()) or 1.0
        directions, sizes, _ = np.linalg.svd(slopes.reshape(len(slopes), -1), full_matrices=False)
        kept = directions[:, sizes <= 1e-12 * sizes.max()]
        self._projector = kept @ kept.T

    def totals(self, y: Floats) -> Floats:
        """P mean(y), as a column."""
        return np.asarray(self._projector @ y @ self._box.weights[:, None] / self._box.measure)

    def solve(self, rhs: Floats, sign: float = 1.0, shift: float = 0.0) -> Floats:
        """(shift - J)⁻¹ rhs, or with a negative sign its adjoint; NaN if LSQR does not converge."""
        box = self._box
        diagonal = self._diffusions * box.squares + self._rates + shift
        scales = 1 / np.sqrt(np.maximum(diagonal, self.slowest))

        def product(modes: Floats, sign: float) -> Floats:
            y = box.values(scales * modes.reshape(rhs.shape))
            moved = [one.apply(row, sign) for one, row in zip(self._transports, y, strict=True)]
            reacted = np.einsum("ijn,jn->in" if sign > 0 else "jin,jn->in", self._slopes, y)
            total = shift * y + self.slowest * self.totals(y) - reacted - moved
            return (scales * box.modes(total)).ravel()

        shape, load = (rhs.size, rhs.size), (scales * box.modes(rhs)).ravel()
        if not np.isfinite([load.sum(), *(one.frequency for one in self._transports)]).all():
            return rhs * np.nan
        size = abs(load).max() or 1.0
        matrix = LinearOperator(
            shape, lambda x: product(x, sign), lambda x: product(x, -sign), dtype=float
        )
        found, reason, *_ = lsqr(
            matrix, load / size, atol=1e-16, btol=_TOLERANCE, conlim=0, iter_lim=_MOST_ITERATIONS
        )
        found = box.values(size * scales * found.reshape(rhs.shape))
        return found if reason in (0, 1, 4) else found * np.nan


def settle(
    transports: Sequence[Transport], kinetics: Kinetics, initial: Floats, is_linear: bool
) -> tuple[Floats, Jacobian]:
    """The steady state, or NaN, and the Jacobian there. `transports` have no reaction.

    Steps in pseudo-time, which lengthen while the residual behaves, lead to a stable state where
    Newton's method alone might find an unstable one.
    """
    y, shift, before = initial.copy(), None, (np.inf, initial)
    for _ in range(_MOST_NEWTON):
        values, slopes = kinetics(0.0, y)
        if not np.isfinite(values).all() or np.isnan(slopes).any():
            if shift is None:
                break
            y, shift = before[1], 16 * shift
            continue
        jacobian = Jacobian(transports, slopes)
        residual = values + [one.apply(row) for one, row in zip(transports, y, strict=True)]
        residual -= jacobian.slowest * jacobian.totals(y - initial)
        if is_linear:  # a small imbalance is spread evenly, and a large one has been refused
            return y + jacobian.solve(residual - jacobian.totals(values)), jacobian
        size, growth = float(np.linalg.norm(residual)), np.einsum("iin->in", slopes[:, : len(y)])
        if shift is None:
            shift = jacobian.slowest + 2 * max(growth.max(), 0)
        elif size > 10 * before[0]:
            y, shift = before[1], 16 * max(shift, jacobian.slowest / 16)
            before = np.inf, y
            continue
        else:
            shift *= 0.97 if size >= before[0] else size / before[0] / 2
        before, y = (size, y), y + (change := jacobian.solve(residual, shift=shift))
        if (
            shift < jacobian.slowest
            and abs(change).max() <= _CONVERGED * np.abs([y, initial]).max()
        ):
            drift = abs(jacobian.totals(y - initial)).max()  # it is there if sources do not balance
            return y if drift <= _DRIFT * np.abs([y, initial]).max() else y * np.nan, jacobian
    return y * np.nan, Jacobian(transports, np.zeros((len(y), *y.shape)))
