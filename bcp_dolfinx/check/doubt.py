"""A reason not to trust a result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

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

type Cure = Mapping[str, object]
"""Dotted keys and their new values."""


@dataclass(frozen=True)
class Doubt:
    """Without a text, the run has already warned of it."""

    kind: str
    text: str = ""
    cure: Cure = field(default_factory=dict)

    @property
    def warning(self) -> str:
        return " ".join(filter(None, [heading(self.kind), self.text, instruction(self.cure)]))


def heading(kind: str) -> str:
    return f"Doubt ({kind}):"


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
