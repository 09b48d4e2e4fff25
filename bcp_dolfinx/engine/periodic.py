"""Sweeps that end as they start. See "Periodic runs" in docs/method.md.

Let Φ take a checkpoint through one period, and Q project onto the means that Φ leaves free. The
cycle is the root of (I - Q) Φ(x) + Q x₀ - x, found by Newton's method with GMRES round the tangent
sweep. Its tangent and its adjoint each solve one more such linear system.
"""

from collections.abc import Callable, Iterator, Sequence
from weakref import WeakSet

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Stepper
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.sweeps import Run, Sweeps, Tables
from bcp_dolfinx.engine.system import Field, System
from bcp_dolfinx.engine.trajectory import Trajectory
from bcp_dolfinx.engine.transient import Transient
from bcp_dolfinx.engine.values import Rows, Span
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.linalg.arnoldi import Operator, eigenvalues, gmres
from bcp_dolfinx.runtime.grid import Grid

_TOLERANCE = 1e-10
# The steps' own errors, times the length of the transient, may come to this.
_NOISE = 1e-6
_FIRST_FORCING = 1e-2
_MOST_ITERATIONS = 40
_SHORTEST = 1e-3
_FLOQUET_SWEEPS = 15
_NO_CYCLE = (
    "time.periodic: no cycle was found that the fields settle into. Something may pile up or grow "
    "without end, or the response may not share the period time.end. Run without time.periodic "
    'to see which; or try time.scheme = "damped", or initial values nearer to the cycle.'
)


class PeriodicSweeps(Sweeps):
    def __init__(
        self,
        grid: Grid,
        system: System,
        stepper: Callable[[int, Sequence[Field]], Stepper],
        segment: int,
        transient: Callable[[Sweeps], Transient],
    ) -> None:
        super().__init__(grid, system, stepper, segment)
        self._transient, self._total = transient(self), grid.sum_in_space
        self._preconditioned = WeakSet[Run]()
        size, parts = self.storage.checkpoint_size, self._transient.parts
        self._places: dict[str, np.ndarray] = {}
        """Of each field's rows in a checkpoint."""
        self._algebraic: list[np.ndarray] = []
        """Likewise for those without a rate that share the clock. No step reads their first row."""
        weights = {}
        for block, rows in zip(self.blocks, self.storage.split(np.arange(size * 1.0)), strict=True):
            rows = rows.astype(int)
            if block.stepping is system.clock:
                self._algebraic += [rows[:, at] for n, at in block.parts.items() if n not in parts]
            # What the rule itself conserves, and so its value at t = 0.
            history = np.cumsum(block.stepping.of_step(1)[0].history[::-1])
            for name in block.parts.keys() & parts.keys():
                self._places[name] = rows[:, block.parts[name]]
                weights[name] = np.pad(history, (len(rows) - len(history), 0)) / history.sum()

        def gathering(of_rows: Callable[[str], Floats]) -> sp.csr_array:
            picks = sp.eye_array(size, format="csr")
            return sp.vstack(
                [
                    sum(w * picks[row] for w, row in zip(of_rows(n), self._places[n], strict=True))
                    for n in parts
                ],
                format="csr",
            )

        self._state = gathering(weights.__getitem__)
        self._spread = gathering(lambda name: np.ones(len(weights[name]))).T

    def solve(self, controls: Tables, visit: Callable[[Span], object] = lambda span: None) -> Run:
        against: list[Floats] = []
        run = self._cycle(controls, against, False)
        if against and (
            run.failure == _NO_CYCLE or (run.failure is None and self.growth(run, against[0]))
        ):
            del run
            run = self._cycle(controls, against, True)
        for segment in self.segments:
            if visit(run.span(segment)) is True:
                break
        return run

    def solve_tangent(
        self,
        run: Run,
        direction: Tables,
        visit: Callable[[Span, Tangents], object] = lambda span, tangents: None,
    ) -> Trajectory:
        start = np.zeros(self.storage.checkpoint_size)
        if run.failure is None:
            end = self._from_last(self.tangent(run, direction, start=start)[1])
            initial = self.initial(run.inputs, Tangents(Rows(), direction))
            start = self._solved(run, initial + self._settling(end - initial), False)
            if self._algebraic:
                start = self._filled(
                    start, self._from_last(self.tangent(run, direction, start=start)[1])
                )
        return self.tangent(run, direction, visit, start)[0]

    def solve_adjoint(
        self, run: Run, seed: Callable[[Span, Duals], None], out: Tables
    ) -> Iterator[tuple[Span, Rows]]:
        dual = np.zeros(self.storage.checkpoint_size)
        if run.failure is None:
            given = first = self._backwards(run, dual, seed)
            if self._algebraic:
                first = self._backwards(run, self._filled(dual, given), seed)
            dual = self._filled(self._solved(run, first, True), given)
        end = self._settling(dual, True)
        if self.timeline.steps[:1] == range(1, 2):
            self.pass_to_initial(run.inputs, dual - end, duals := Duals(Rows(), out))
            duals.flush()
        return self.adjoint(run, seed, out, end)

    def growth(self, run: Run, disturbance: Floats | None = None) -> float:
        """By Floquet's multipliers."""
        sizes = run.scales

        def apply(scaled: Floats) -> Floats:
            return self._scaled(self._forwards(run, sizes * scaled), sizes)

        if disturbance is None:
            disturbance = self._precondition(sizes * (self._spread @ self._transient.noise))
        start = apply(self._scaled(disturbance, sizes))
        values, errors = eigenvalues(apply, start, self._total, _FLOQUET_SWEEPS)
        certain = np.abs(values)[np.abs(values) - 3 * errors > 1 + _NOISE]
        return float(np.log(certain.max(initial=1)) / self.timeline.end)

    def _cycle(self, controls: Tables, against: list[Floats], turns: bool) -> Run:
        """Steps that run `against` the evolution may head for an unstable cycle.

        They are collected, and if it `turns`, taken the other way.
        """
        squares = dict.fromkeys(self._transient.parts, 0.0)

        def measure(span: Span) -> None:
            for name, rows in ((name, span.rows[name]) for name in squares):
                squares[name] = max(squares[name], np.vecdot(rows, rows).max())

        run = self.forward(controls, measure)
        initial = x = self.initial(run.inputs)
        if run.failure is not None or not self._is_finite(end := self._from_last(run.end)):
            return run
        least = np.sqrt(self.grid.ranks.sum(list(squares.values())))
        least = np.maximum(least, list(self._transient.least_sizes.values()))
        residual, sizes, last, nonlinearity = (
            self._settling(end - x),
            self._sizes(x, least),
            np.inf,
            np.inf,
        )
        for _ in range(_MOST_ITERATIONS):
            if nonlinearity >= last / 10:
                self._linearise(run)
            self._preconditioned.add(run)
            estimate = self._precondition(residual)
            sizes = np.maximum(sizes, self._sizes(x + estimate, least))
            error = self._norm(estimate, sizes)
            if error <= _TOLERANCE or last / 2 < error <= _NOISE:
                if self._algebraic:
                    del run
                    self._preconditioned.add(
                        run := self.forward(controls, start=self._filled(x, end))
                    )
                gains = self._total(self._transient.means @ (self._state @ (end - x)))
                run.scales, run.failure = sizes, self._transient.imbalance(run, gains)
                run.starts = {name: x[rows[-1]] for name, rows in self._places.items()}
                return run
            forcing = min((error / last) ** 2 or 1, _FIRST_FORCING)
            step = self._gmres(run, residual, sizes, max(forcing, _TOLERANCE / error / 3), False)[0]
            a, b = self._scaled(step, sizes), self._scaled(residual, sizes)
            along, aa, bb = self._total([a @ b, a @ a, b @ b])
            if is_against := along < -0.7 * np.sqrt(aa * bb) and error > _NOISE:
                against[:] = against or [step]
            sign = -1 if turns and is_against else 1
            last, length, before, start = error, 2.0, residual, x
            while (length := length / 2) >= _SHORTEST:
                del run  # and its memory
                run = self.forward(controls, start=(x := start + sign * length * step))
                end = self._from_last(run.end)
                residual = initial + self._settling(end - initial) - x
                if run.failure is None and self._is_finite(end):
                    surprise = residual - (1 - sign * length) * before
                    nonlinearity = self._norm(self._precondition(surprise), sizes)
                    if nonlinearity <= max(0.75 * length * error, _NOISE):
                        break
            else:
                break
            nonlinearity = nonlinearity if length == sign else np.inf
        run.failure = _NO_CYCLE
        return run

    def _solved(self, run: Run, rhs: Floats, transposed: bool) -> Floats:
        if run not in self._preconditioned:
            self._linearise(run)
        solution, left = self._gmres(run, rhs, run.scales, _TOLERANCE, transposed)
        with self.grid.ranks.watch.together():
            if left > _NOISE:
                raise SolverError(
                    "time.periodic: the cycle has no derivative, since some disturbance of it "
                    "neither grows nor dies away. Give each species diffusion or a decay, or try "
                    'time.scheme = "damped".'
                )
        return solution

    def _gmres(
        self, run: Run, rhs: Floats, sizes: Floats, tolerance: float, transposed: bool
    ) -> tuple[Floats, float]:
        """For I - (I - Q) Φ' or its transpose, preconditioned from the left."""
        units = self._scaled(np.ones(len(sizes)), sizes) if transposed else sizes
        period: Callable[[Run, Floats], Floats] = self._backwards if transposed else self._forwards

        def preconditioned(vector: Floats) -> Floats:
            return self._scaled(self._precondition(vector, transposed), units)

        apply: Operator = lambda z: preconditioned(units * z - period(run, units * z))  # noqa: E731
        solution, left = gmres(apply, preconditioned(rhs), self._total, tolerance)
        return units * solution, left

    def _filled(self, checkpoint: Floats, source: Floats) -> Floats:
        checkpoint = checkpoint.copy()
        for rows in self._algebraic:
            checkpoint[rows] = source[rows]
        return checkpoint

    def _forwards(self, run: Run, change: Floats) -> Floats:
        return self._settling(self._from_last(self.tangent(run, {}, start=change)[1]))

    def _backwards(
        self, run: Run, dual: Floats, seed: Callable[[Span, Duals], None] = lambda *_: None
    ) -> Floats:
        end = self._settling(dual, True)
        for _ in self.adjoint(run, seed, {}, end):
            pass
        self.grid.broadcast_in_time(end, 0)
        return end

    def _linearise(self, run: Run) -> None:
        self._transient.linearise(run)
        self._preconditioned = WeakSet([run])

    def _precondition(self, vector: Floats, transposed: bool = False) -> Floats:
        """I + (T A)⁻¹ M, which is within 30% of (I - exp(-T M⁻¹ A))⁻¹ on the positive axis."""
        found = vector.copy()
        if not self.grid.time.rank:
            into, back = (
                (self._spread.T, self._state.T) if transposed else (self._state, self._spread)
            )
            state = self._transient.integrate(into @ self._settling(vector, transposed), transposed)
            found += self._settling(back @ state, transposed)
            for name in self._transient.parts if transposed else ():
                found[self._places[name]] = self._transient.owned(name, found[self._places[name]])
        self.grid.broadcast_in_time(found, 0)
        return found

    def _settling(self, vector: Floats, transposed: bool = False) -> Floats:
        """I - Q."""
        modes, means = self._transient.modes, self._transient.means
        if transposed:
            return vector - self._state.T @ (self._total(modes @ (self._spread.T @ vector)) @ means)  # type: ignore[no-any-return]
        return vector - self._spread @ (self._total(means @ (self._state @ vector)) @ modes)  # type: ignore[no-any-return]

    def _sizes(self, checkpoint: Floats, least: Floats) -> Floats:
        """At each entry the norm of its field, or zero if that has no rate."""
        sizes, places = np.zeros(len(checkpoint)), [self._places[n] for n in self._transient.parts]
        squares = self._total([np.square(checkpoint[rows]).sum() for rows in places])
        norms = np.maximum(np.sqrt(squares), least)
        for rows, norm in zip(places, norms, strict=True):
            sizes[rows] = norm or 1e-6 * norms.max() or 1e-100
        return sizes

    def _scaled(self, vector: Floats, units: Floats) -> Floats:
        return np.divide(vector, units, out=np.zeros(len(units)), where=units > 0)

    def _norm(self, vector: Floats, sizes: Floats) -> float:
        return float(np.sqrt(self._total(np.square(self._scaled(vector, sizes)).sum())))

    def _is_finite(self, checkpoint: Floats) -> bool:
        return bool(np.isfinite(self._total(checkpoint @ checkpoint)))

    def _from_last(self, checkpoint: Floats) -> Floats:
        checkpoint = checkpoint.copy()
        self.grid.broadcast_in_time(checkpoint, sum(map(bool, self.timeline.slabs)) - 1)
        return checkpoint
