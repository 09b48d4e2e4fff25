"""The bounds on quantities, and how each was kept."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bcp_dolfinx.report.numbers import among, number

_AT_LIMIT = 1e-3  # of the limit's size


class Requirement(NamedTuple):
    name: str
    side: str
    is_met: bool
    value: float | None
    limit: float
    price: float | None

    @property
    def demand(self) -> str:
        return f"{self.side.replace('_', ' ')} {number(self.limit, 6)}"

    @property
    def verdict(self) -> str:
        return "met" if self.is_met else "not met"

    @property
    def written(self) -> str:
        """A miss gets the digits that show it."""
        if self.is_met or self.value is None:
            return number(self.value)
        return among(self.value, self.value, self.limit)

    @property
    def remark(self) -> str:
        if self.value is None:
            return ""
        gap = abs(self.value - self.limit)
        if not self.is_met:
            return f"Missed by {number(gap, 3)}."
        if self.price:
            return f"Easing that would save {number(abs(self.price), 3)} in cost per unit."
        is_tight = gap <= _AT_LIMIT * abs(self.limit)
        return "At its limit." if is_tight else f"{number(gap, 3)} to spare."


def requirements(summary: Mapping[str, Any]) -> list[Requirement]:
    return [
        Requirement(name, one["side"], one["met"], **summary["limits"][name])
        for name, one in summary.get("requirements", {}).items()
    ]
