"""CSV files in which users' names stay text, in a spreadsheet too."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from bcp_dolfinx.output.folder import write_text


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    write_text(path, text.getvalue())


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from taking a text for a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_formula else value
