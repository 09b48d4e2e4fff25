"""The KEY=A,B,C of a sweep."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import parse_overrides
from bcp_dolfinx.running.studies import records

_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_LONGEST_NAME = 80


@dataclass(frozen=True)
class SweepValues:
    key: str
    texts: tuple[str, ...]
    """As they were typed."""

    @classmethod
    def parse(cls, setting: str) -> Self:
        """Commas inside brackets or quotes belong to a value."""
        key, _, rest = (part.strip() for part in setting.partition("="))
        texts, depth = [""], 0
        for token in _TOKEN.findall(rest):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if token == "," and depth == 0:
                texts.append("")
            else:
                texts[-1] += token
        values = cls(key, tuple(text.strip() for text in texts))
        if not key or not all(values.texts) or depth:
            raise InputError(
                f"--sweep needs KEY=A,B,C, as in limits.rms_speed=1,2,4, not {setting!r}"
            )
        if repeated := [value for value, count in Counter(values.parsed()).items() if count > 1]:
            raise InputError(f"--sweep: {key} takes the value {repeated[0]} more than once")
        return values

    @classmethod
    def saved_in(cls, folder: Path) -> Self | None:
        if not records.is_sweep(folder):
            return None
        saved = records.read_json(folder / records.SWEEP)
        if saved["format"] != 1 or "values" not in saved:
            raise InputError(f"cannot read {folder / records.SWEEP}: upgrade bcp_dolfinx")
        return cls(saved["key"], tuple(saved["values"]))

    def override(self, index: int) -> dict[str, object]:
        return parse_overrides([f"{self.key}={self.texts[index]}"])

    def label(self, index: int) -> str:
        return f"{self.key} = {self.texts[index]}"

    def parsed(self) -> list[float | str]:
        """Numbers and words as such, and anything else as it was typed."""
        values = [self.override(index)[self.key] for index in range(len(self.texts))]
        return [
            value if isinstance(value, int | float | str) and type(value) is not bool else text
            for value, text in zip(values, self.texts, strict=True)
        ]

    def folder_names(self) -> list[str]:
        """Safe on any file system, and independent of the other values."""
        names = []
        for value in self.parsed():
            plain = f"{self.key}={value}"
            name = re.sub(r"[^A-Za-z0-9_.=+-]+", "_", plain)[:_LONGEST_NAME].strip("._")
            if name != plain or str(value) != str(value).lower():
                name += "-" + hashlib.sha256(plain.encode(errors="replace")).hexdigest()[:6]
            names.append(name)
        return names
