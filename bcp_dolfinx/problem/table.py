"""What all the tables of a problem have in common."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
    # Not written at their defaults: restart files compare the saved problem, and older ones
    # lack these keys. A key whose default is None is never written, and need not be listed.
    OMITTED_AT_DEFAULT: ClassVar[tuple[str, ...]] = ()

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def written(self) -> dict[str, Any]:
        """The keys that a problem file needs to give this table."""
        keys = type(self).model_fields
        return {
            key: value
            for key, value in self
            if key not in self.OMITTED_AT_DEFAULT or value != keys[key].default
        }
