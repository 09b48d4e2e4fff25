"""Stirring by a Fourier method in JAX: RK4 with an integrating factor, in double precision.

Its control is only the two velocity fields of the test, and is not projected, which favours it.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import boxes
from benchmarks.harness import best_time

if hasattr(os, "sched_setaffinity"):  # XLA would take a thread for each core that it may use
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


def _solver(box: str, side: int, steps: int) -> tuple[Callable[[Any], Any], Any, Any]:
    """The final state as a function of the modes; the modes; and the grid."""
    size, dt = round(side * boxes.PERIOD[box]), boxes.END[box] / steps
    grid = np.array(np.meshgrid(*[np.arange(size) / side] * 2, indexing="ij"))
    kx = 2 * np.pi * np.fft.fftfreq(size, 1 / side)[:, None]
    ky = 2 * np.pi * np.fft.rfftfreq(size, 1 / side)[None]
    half = np.exp(-boxes.DIFFUSION * (kx**2 + ky**2) * dt / 2)
    slopes = 1j * np.array(np.broadcast_arrays(kx, ky))
    initial = np.fft.rfft2(boxes.sampled(boxes.INITIAL[box], *grid))

    def final(modes: Any) -> Any:
        def change(y: Any, t: Any) -> Any:
            u = jnp.cos(np.pi * t) * modes[0] + jnp.sin(np.pi * t) * modes[1]
            return -dt * jnp.fft.rfft2((u * jnp.fft.irfft2(slopes * y)).sum(axis=0))

        def step(y: Any, t: Any) -> tuple[Any, None]:
            a = change(y, t)
            b = change(half * (y + a / 2), t + dt / 2)
            c = change(half * y + b / 2, t + dt / 2)
            d = change(half * (half * y + c), t + dt)
            return half * (half * (y + a / 6) + (b + c) / 3) + d / 6, None

        return jnp.fft.irfft2(jax.lax.scan(step, initial, dt * jnp.arange(steps))[0])

    return final, jnp.asarray(boxes.modes_at(box, *grid)), grid


def save_reference(box: str, side: int, steps: int, path: str) -> None:
    final, modes, _ = _solver(box, side, steps)
    np.save(path, np.fft.fft2(np.asarray(jax.jit(final)(modes)), norm="forward"))


def stirring(box: str, reference: str, grids: list[list[int]]) -> list[list[float]]:
    """The error, and the seconds for the cost and its gradient once they are compiled."""

    def one(side: int, steps: int) -> list[float]:
        final, modes, grid = _solver(box, side, steps)

        def cost(modes: Any) -> Any:
            return jnp.mean((y := final(modes)) ** 2) / 2, y

        both = jax.jit(jax.value_and_grad(cost, has_aux=True))
        (_, y), _ = both(modes)
        error = boxes.error(box, reference, grid.reshape(2, -1).T, np.ravel(y))
        return [error, best_time(lambda: jax.block_until_ready(both(modes)), 3)]

    return [one(*grid) for grid in grids]
