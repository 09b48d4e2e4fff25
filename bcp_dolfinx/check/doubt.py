"""A reason not to trust a result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

KINDS = (
    "refinement",
    "range",
    "ringing",
    "leak",
    "data",
    "flow",
    "mesh",
    "geometry",
    "stability",
    "optimum",
)
TOLERANCE = 0.05
"""The share of its scale by which a figure may be off without a doubt."""
SEEN = 0.75
"""Of an error of second order, halving the grid shows this share."""
SLIGHT = 0.25
"""A total or a bound that is missed by less than this share may do no harm."""
STANDING = ("flow", "optimum")
"""The kinds that only the run itself can find."""

type Cure = Mapping[str, Any]
"""Dotted keys and their new values."""


@dataclass(frozen=True)
class Doubt:
    """Without a text, the run has already warned of it.

    Attributes:
        settled_by: for a slight fault, what would show it to be harmless: a "replay" that moves
            neither the figures nor the final state, or shorter "steps" that move no figure.
        remark: what follows the cure.
    """

    kind: str
    text: str = ""
    cure: Cure = field(default_factory=dict)
    settled_by: Literal["replay", "steps"] | None = None
    remark: str = ""

    @property
    def warning(self) -> str:
        parts = f"Doubt ({self.kind}):", self.text, instruction(self.cure), self.remark
        return " ".join(filter(None, parts))


def joined(*cures: Cure) -> dict[str, Any]:
    """Where they differ, the finer grid, and "damped" before "crank-nicolson"."""
    whole: dict[str, Any] = {}
    for key, value in (setting for cure in cures for setting in cure.items()):
        whole[key] = max(value, whole.setdefault(key, value))
    return whole


def only(cure: Cure, *names: str) -> dict[str, object]:
    """The keys whose last word is one of `names`."""
    return {key: value for key, value in cure.items() if key.rpartition(".")[2] in names}


def instruction(cure: Cure) -> str:
    settings = [f"{key} = {json.dumps(value)}" for key, value in cure.items()]
    return f"Set {listed(settings)}." if settings else ""


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def distinct(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with the digits that show two of their difference."""
    size, gap = max(abs(first), abs(second)), abs(first - second)
    digits = next((n for n in range(3, 12) if gap >= size * 10.0 ** (2 - n)), 3)
    return f"{first:.{digits}g}", f"{second:.{digits}g}"
