"""history.csv, written as the run goes."""

import csv
from collections.abc import Sequence
from pathlib import Path

from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.output.folder import HISTORY, write_text, writing


def write_history(folder: Path, rows: Sequence[Iteration]) -> None:
    write_text(folder / HISTORY, "".join(map(_line, [Iteration._fields, *rows])))


def append_history(folder: Path, row: Iteration) -> None:
    with writing(folder / HISTORY), (folder / HISTORY).open("a") as file:
        file.write(_line(row))


def read_history(folder: Path) -> list[Iteration]:
    with (folder / HISTORY).open(newline="", encoding="utf-8-sig") as file:
        return [
            Iteration(**{name: kind(row[name]) for name, kind in Iteration.__annotations__.items()})
            for row in csv.DictReader(file)
        ]


def _line(values: Sequence[object]) -> str:
    return ",".join(map(str, values)) + "\n"
