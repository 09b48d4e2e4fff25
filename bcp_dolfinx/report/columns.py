"""The CSV tables of a result, read back."""

import csv
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats


def read_rows(path: Path) -> list[list[str]]:
    """Without the apostrophe that keeps a spreadsheet from taking a text for a formula."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [[_unguarded(cell) for cell in row] for row in csv.reader(file) if row]


def read_series(path: Path) -> tuple[Floats, dict[str, Floats]]:
    """The times, and the other columns by name. Both are empty if there is no such file."""
    if not path.exists():
        return np.zeros(0), {}
    head, *rows = read_rows(path)
    times, *columns = np.array([[cell or "nan" for cell in row] for row in rows], dtype=float).T
    return times, dict(zip(head[1:], columns, strict=True))


def _unguarded(cell: str) -> str:
    is_guarded = cell.startswith("'") and cell[1:].lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return cell[1:] if is_guarded else cell
