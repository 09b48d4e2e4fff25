"""What all the tables of a problem have in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def written(self) -> dict[str, Any]:
        """The keys that a problem file needs to give this table."""
        return dict(self)
