"""The rival of the spectral basis: a Fourier solver in JAX, for a flow that is held on intervals.

It takes RK4 with an integrating factor and the convective form, with no dealiasing.
"""

import os
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks import boxes
from benchmarks.harness import best_time

if hasattr(os, "sched_setaffinity"):  # XLA would take a thread for each core that it may use
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


class Solver:
    def __init__(self, box: str, side: int, intervals: int, steps: int) -> None:
        size = round(side * boxes.PERIOD[box])
        self.grid = np.array(np.meshgrid(*[np.arange(size) / side] * 2, indexing="ij"))
        numbers = np.fft.fftfreq(size, 1 / side), np.fft.rfftfreq(size, 1 / side)
        self.k = 2 * np.pi * np.array(np.meshgrid(*numbers, indexing="ij"))
        self._dt, self._substeps = boxes.END[box] / steps, steps // intervals
        self._decay = np.exp(-boxes.DIFFUSION * (self.k**2).sum(axis=0) * self._dt / 2)
        self._initial = np.fft.rfft2(boxes.sampled(boxes.INITIAL[box], *self.grid))

    def final(self, flows: Any) -> Any:
        """The modes at the end, under a flow for each interval."""
        decay = self._decay

        def interval(y: Any, u: Any) -> tuple[Any, None]:
            def change(y: Any) -> Any:
                return -self._dt * jnp.fft.rfft2((u * jnp.fft.irfft2(1j * self.k * y)).sum(axis=0))

            def step(y: Any, _: None) -> tuple[Any, None]:
                a = change(y)
                b = change(decay * (y + a / 2))
                c = change(decay * y + b / 2)
                d = change(decay * (decay * y + c))
                return decay * (decay * (y + a / 6) + (b + c) / 3) + d / 6, None

            return jax.lax.scan(step, y, None, self._substeps)

        return jax.lax.scan(interval, self._initial, flows)[0]


def _stirred(box: str, side: int, intervals: int, steps: int) -> tuple[Solver, Any]:
    solver = Solver(box, side, intervals, steps)
    phases = np.pi * boxes.END[box] * (np.arange(intervals) + 0.5) / intervals
    profiles = np.c_[np.cos(phases), np.sin(phases)]
    return solver, jnp.asarray(np.tensordot(profiles, boxes.modes_at(box, *solver.grid), 1))


def save_reference(box: str, side: int, intervals: int, steps: int, path: str) -> None:
    solver, flows = _stirred(box, side, intervals, steps)
    np.save(path, np.fft.fft2(np.fft.irfft2(jax.jit(solver.final)(flows)), norm="forward"))


def stirring(box: str, reference: str, intervals: int, grids: list[list[int]]) -> list[list[float]]:
    """The error, and the seconds for the cost and its gradient once they are compiled."""

    def one(side: int, steps: int) -> list[float]:
        solver, flows = _stirred(box, side, intervals, steps)

        def cost(flows: Any) -> Any:
            return jnp.mean((y := jnp.fft.irfft2(solver.final(flows))) ** 2) / 2, y

        both = jax.jit(jax.value_and_grad(cost, has_aux=True)).lower(flows).compile()
        seen: list[Any] = []
        seconds = best_time(lambda: seen.append(jax.block_until_ready(both(flows))), 400 // side)
        points = solver.grid.reshape(2, -1).T
        return [boxes.error(box, reference, points[::7], np.ravel(seen[0][0][1])[::7]), seconds]

    return [one(*grid) for grid in grids]


def search(evaluations: int, side: int = 48, intervals: int = 16, band: int = 12) -> float:
    """The least mix-norm of demos/mixing.toml that L-BFGS finds.

    Each interval has a vorticity with wavenumbers below `band`, which is scaled to the limit.
    """
    solver = Solver("periodic", side, intervals, 2 * side)
    squares = (solver.k**2).sum(axis=0)
    inverse = (squares > 0) / squares.clip(1)
    rows, shape = np.arange(1 - band, band), (intervals, 2 * band, 2 * band)
    curl = 1j * np.array([solver.k[1], -solver.k[0]]) * inverse

    def cost(unknowns: Any) -> Any:
        low = jnp.fft.rfft2(unknowns.reshape(shape))[:, rows, :band]
        spin = jnp.zeros((intervals, *squares.shape), complex).at[:, rows, :band].set(low)
        spin = spin * (squares > 0)
        sizes = jnp.sqrt(jnp.mean(jnp.fft.irfft2(spin) ** 2, axis=(1, 2), keepdims=True))
        flows = jnp.fft.irfft2((2 * np.pi * spin / sizes)[:, None] * curl)
        return jnp.log(jnp.mean(jnp.fft.irfft2(solver.final(flows) * np.sqrt(inverse)) ** 2))

    both = jax.jit(jax.value_and_grad(cost))
    numbers = np.fft.fftfreq(2 * band, 0.5 / band) ** 2
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=shape[1:]))
    steady = np.fft.ifft2(noise * np.exp(-np.add.outer(numbers, numbers) / 2)).real
    start = np.tile(steady.ravel(), intervals)
    options = {"maxfun": evaluations, "maxcor": 30, "ftol": 0, "gtol": 0}
    found = minimize(
        lambda x: tuple(map(np.asarray, both(x))),
        4 * start / np.linalg.norm(start),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    return float(np.exp(found.fun))
