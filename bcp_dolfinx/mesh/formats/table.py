"""Values at scattered points, in a table as spreadsheets, ParaView, COMSOL or NumPy save it."""

import csv
import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import Contents, Snapshot, Step, decode

_AXIS = re.compile(
    r"(?:points|coordinates|cell ?centers)[:_ ]?([012xyz])"
    r"|([xyz])(?:[-_ ]?(?:coord\w*|pos\w*|[cmk]?m))?"
)
COMPONENT = re.compile(r"(.+?)(?:[:_]([012])|[:_ ]?([xyzXYZ]))")
_UNIT = re.compile(r"\s*(\[.*\]|\(.*\)|/\s*\w+)$")
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_NO_HEADER = {3: ["x", "y", "value"], 4: ["x", "y", "z", "value"]}


def read(path: Path) -> Contents:
    table = _Table(decode(path.read_bytes()))
    points = np.column_stack([table.column(i) for i in table.axes])
    if len(unplaced := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"line {table.lines[unplaced[0]]} lacks a coordinate")

    columns = {name: [i] for i, name in enumerate(table.names) if name and i not in table.axes}
    valid = np.ones(len(points), dtype=bool)
    if mask := columns.pop("vtkValidPointMask", None):  # ParaView puts 0 where it has no value
        valid = table.column(mask[0]) != 0
    steps: dict[float | None, Indices] = {None: np.flatnonzero(valid)}
    if clock := next((key for key in columns if bare(key) in ("t", "time", "Time", "TIME")), None):
        times = table.column(columns[clock][0])
        if 2 * len(np.unique(times)) <= len(times) and np.isfinite(times).all():
            steps = {t: np.flatnonzero(valid & (times == t)) for t in np.unique(times).tolist()}
            del columns[clock]

    def load(own: list[int], rows: Indices) -> Snapshot:
        values = np.column_stack([table.column(i)[rows] for i in own])
        known = ~np.isnan(values).any(axis=1)
        if not known.any():
            raise InputError(f"its column {table.names[own[0]]!r} has no values")
        return Snapshot(points[rows[known]], [], values[known])

    variables = {
        name: [Step(time, partial(load, own, rows)) for time, rows in steps.items()]
        for name, own in (_vectors(columns) | columns).items()
    }
    if not variables:
        raise InputError("it has coordinates but no column of values")
    return Contents(points, [], variables=variables)


class _Table:
    """The rows below the first line that names the coordinates."""

    def __init__(self, text: str) -> None:
        lines = text.replace("\u2212", "-").replace("\xa0", " ").split("\n")
        start, self._separator, self.names = _header(lines)
        # In a table of only x, y and z, the last is the value.
        self.axes = _axes(self.names)[: max(len(list(filter(None, self.names))) - 1, 2)]
        self.lines, self._rows, self._columns = [], [], dict[int, Floats]()
        for number, line in enumerate(lines[start:], start + 1):
            row = _split(line, self._separator)
            if not any(row) or _COMMENT.match(row[0]) or row == self.names:
                continue
            if number == start + 1 and not any(re.match(r"[-+.,]*\d[-+.,\deE]*$", w) for w in row):
                continue  # the units
            if any(row[len(self.names) :]):
                raise InputError(
                    f"line {number} has {len(row)} entries for {len(self.names)} columns. "
                    "With decimal commas, separate the columns by semicolons"
                )
            self.lines.append(number)
            self._rows.append(row + [""] * (len(self.names) - len(row)))
        if not self._rows:
            raise InputError("it has no rows below its header")
        commas = [
            word for row in self._rows for word in row if re.fullmatch(r"[-+\d]*,[\deE+-]+", word)
        ]
        self._decimal_comma = bool(commas) and (
            self._separator == ";" or not all(map(_THOUSANDS.fullmatch, commas))
        )

    def column(self, index: int) -> Floats:
        if index not in self._columns:
            words = zip(self.lines, (row[index] for row in self._rows), strict=True)
            self._columns[index] = np.array([self._number(*word) for word in words])
        return self._columns[index]

    def _number(self, line: int, word: str) -> float:
        if word.lower() in _MISSING:
            return np.nan
        try:
            if self._decimal_comma and "." in word:
                raise ValueError
            return float(word.replace(",", ".") if self._decimal_comma else word)
        except ValueError:
            raise InputError(
                f"line {line} has {word!r} where a number should be. Write plain numbers, with "
                "one kind of decimal mark and no units or separators of thousands"
            ) from None


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of lines before the rows, the separator, and the names of the columns."""
    for number, line in enumerate(lines):
        for separator in ";\t,| ":
            names = _split(line.lstrip("#% "), separator)
            if separator == " ":  # a unit belongs to the name before it
                names = re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?(?: +@ +\S+)?", " ".join(names))
            if _axes(names):
                return number + 1, separator, names
    number, line = next(((n, line) for n, line in enumerate(lines) if line.strip()), (0, ""))
    for separator in ";\t,| ":
        row = _split(line, separator)
        if len(row) in _NO_HEADER and all(re.fullmatch(r"[-+.,\deE]+", word) for word in row):
            return number, separator, _NO_HEADER[len(row)]
    raise InputError("no line names its columns x and y (and z in 3D): add a header such as x,y,c")


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return [word.strip() for word in line.split(None if separator == " " else separator)]
    try:
        words = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(error) from error
    return [word.strip() for word in words]


def _axes(names: list[str]) -> list[int]:
    """The columns of x, y and perhaps z; none if these are not the names of a header."""
    found: dict[int, int] = {}
    for column, name in enumerate(names):
        if match := _AXIS.fullmatch(bare(name).lower()):
            # ParaView's own columns come before any array that happens to be called x.
            axis = "012xyz".index(match[1] or match[2]) % 3
            found[axis] = column if match[1] else found.get(axis, column)
    return [found[axis] for axis in sorted(found)] if {0, 1} <= found.keys() else []


def bare(name: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", name)


def _vectors(columns: dict[str, list[int]]) -> dict[str, list[int]]:
    """Columns such as U:0 and U:1, or Ux and Uy, under their common name."""
    found: dict[str, dict[int, int]] = defaultdict(dict)
    for name, (column,) in columns.items():
        if match := COMPONENT.fullmatch(bare(name)):
            found[match[1]]["012xyz".index((match[2] or match[3]).lower()) % 3] = column
    return {
        name: [own[axis] for axis in sorted(own)]
        for name, own in found.items()
        if {0, 1} <= own.keys()
    }
