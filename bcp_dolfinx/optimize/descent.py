"""The history of a search, and the signs in it that steps have stopped helping."""

from collections.abc import Sequence
from typing import NamedTuple

_PATIENCE, _STILL = 30, 5
_SHORTEST_WINDOW = 3
_CRAWL = 0.3


class Iteration(NamedTuple):
    """A row of the history. Row 0 describes the start."""

    iteration: int
    cost: float
    gradient_ratio: float
    step: float
    sweeps: int
    seconds: float


class CoarseIteration(Iteration):
    """A row of a search on a coarser grid, which only finds the start."""


def is_stagnant(history: Sequence[Iteration], noise: float) -> bool:
    """Whether the iterates stand still, or for long neither cost nor gradient has really fallen."""
    costs, ratios = [row.cost for row in history], [row.gradient_ratio for row in history]
    is_still = _spread(costs[-_STILL:]) <= 100 * noise and len(history) > _STILL
    if is_still and _spread(ratios[-_STILL:]) <= 1e-3 * ratios[-1]:
        return True
    window = max(_PATIENCE, len(history) // 4)
    if len(history) <= window or _spread(costs[-window:]) > noise:
        return False
    return min(ratios[-window:]) > 0.9 * min(ratios[:-window])


def recent_change(costs: Sequence[float]) -> float:
    """How far the cost has moved in the last quarter of the run.

    That exceeds what is left to gain, unless the error falls more slowly than about 1/n². It needs
    no gradient, which stays large at a kink.
    """
    window = recent_window(costs)
    return _spread(costs[-window - 1 :]) if len(costs) > window else float("inf")


def is_crawling(costs: Sequence[float]) -> bool:
    """Whether the last quarter of the run gained nearly as much as the one before it."""
    window = recent_window(costs)
    if window < 2 * _SHORTEST_WINDOW:
        return False
    return recent_change(costs) > _CRAWL * _spread(costs[-2 * window - 1 : -window])


def left_to_gain(costs: Sequence[float]) -> float:
    """If each quarter of the run gains the same share of the one before; zero unless steady."""
    window = recent_window(costs)
    if len(costs) <= 2 * window:
        return 0.0
    last, before = recent_change(costs), _spread(costs[-2 * window - 1 : -window])
    if 2 * window * (costs[-2] - costs[-1]) <= last:
        return 0.0
    return last * last / max(before - last, 0.1 * last)


def recent_window(costs: Sequence[float]) -> int:
    """The number of iterations that count as the last quarter."""
    return max(_SHORTEST_WINDOW, len(costs) // 4)


def _spread(costs: Sequence[float]) -> float:
    return max(costs) - min(costs)
