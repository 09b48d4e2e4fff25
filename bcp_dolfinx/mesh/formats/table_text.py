"""The lower layer of a table: its header, and the numbers in its rows."""

import csv
import re
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError

_AXIS = re.compile(
    r"(?:points|coordinates|cell ?centers)[:_ ]?([012xyz])"
    r"|([xyz])(?:[-_ ]?(?:coord\w*|pos\w*|[cmk]?m))?"
)
_TIME = re.compile(  # T is a temperature
    r"(?:t|(?i:(?:elapsed[_ ]?)?time|elapsed|timestamp))"
    r"(?i:[_ ](?:in[_ ])?(?:m?s|sec\w*|min|minutes|h|hours|d|days))?"
)
_UNIT = re.compile(r"\s*(\[.*\]|\(.*\)|/\s*\w+)$")
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+.,]*\d[-+.,\deE]*")
_DATE = re.compile(r"\d+:\d\d|\d+([-/.])\d+\1\d+")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_SEPARATORS = ";\t,| "

type Unnamed = dict[int, list[str]]  # the names of columns without a header, by their count


class _Header(NamedTuple):
    start: int  # the number of lines before the rows
    separator: str
    names: list[str]


class Table:
    """The rows below the line that names the coordinates or, in a log, the time.

    Attributes:
        axes: the columns of the coordinates; none in a log.
        lines: the number in the file of each row.
    """

    def __init__(self, text: str, unnamed: Unnamed) -> None:
        lines = text.replace("\u2212", "-").replace("\xa0", " ").split("\n")
        start, self._separator, self.names = (
            _tecplot_header(lines) or _named_header(lines) or _no_header(lines, unnamed)
        )
        # In a table of only x, y and z, the last is the value.
        self.axes = _axes(self.names)[: max(len(list(filter(None, self.names))) - 1, 2)]
        self.lines, self._columns = list[int](), dict[int, Floats]()
        self._rows: list[list[str]] = []
        units_seen = False
        for number, line in enumerate(lines[start:], start + 1):
            row = _split(line, self._separator)
            if not any(row) or _COMMENT.match(row[0]) or row == self.names:
                continue
            if not (self._rows or units_seen or any(map(_NUMBER.fullmatch, row))):
                units_seen = True
                continue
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
            remedy = (
                "Write times as plain numbers, such as the seconds since the start of the run"
                if _DATE.match(word)
                else "Write plain numbers, with one kind of decimal mark and no units or "
                "separators of thousands"
            )
            raise InputError(
                f"line {line} has {word!r} where a number should be. {remedy}"
            ) from None


def _named_header(lines: list[str]) -> _Header | None:
    """Titles may speak of x, y or time too, so take the line that best fits the first row."""
    found: list[_Header] = []
    for number, line in enumerate(lines):
        if any(_is_row(line, header) for header in found):
            break
        for separator in _SEPARATORS:
            names = _split(line.lstrip("#% "), separator)
            if separator == " ":  # a unit belongs to the name before it, as does COMSOL's time
                pattern = r"\S+(?: +[(\[][^)\]]*[)\]])?(?: +@ +\S+(?:(?<=[,:]) \S+)*)?"
                names = re.findall(pattern, " ".join(names))
            if len(names) > 1 and (_axes(names) or time_columns(names)):
                found.append(_Header(number + 1, separator, names))
                break

    def merit(header: _Header) -> tuple[bool, bool, bool, int]:
        row, names = _split(line, header.separator), header.names
        fits = len(row) == len(names) or sum(map(bool, row)) == sum(map(bool, names))
        is_comment = _COMMENT.match(lines[header.start - 1].lstrip())
        return fits, bool(_axes(names)), not is_comment, header.start

    return max(found, key=merit, default=None)


def _is_row(line: str, header: _Header) -> bool:
    words = list(filter(None, _split(line, header.separator)))
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return numbers > 1 and not _COMMENT.match(words[0]) and 2 * numbers >= len(words)


def _tecplot_header(lines: list[str]) -> _Header | None:
    """As Insight and DaVis write it: VARIABLES = "X mm", "Y mm", ..., then a ZONE of points."""
    start = next((n for n, line in enumerate(lines) if _NUMBER.match(line.lstrip())), 0)
    head = " ".join(lines[:start])
    if not (listed := re.search(r'(?i)\bVARIABLES *=((?:[\s,]*"[^"]*")+)', head)):
        return None
    if re.search(r"(?i)= *(BLOCK|FE[A-Z]+)\b", re.sub('"[^"]*"', "", head)):
        raise InputError("of Tecplot's files, only an ordered zone in POINT format is read")
    names = [re.sub(r"^(\w) (\w\S*)$", r"\1 (\2)", n) for n in re.findall('"([^"]*)"', listed[1])]
    return _Header(start, "," if "," in lines[start] else " ", names) if _axes(names) else None


def _no_header(lines: list[str], unnamed: Unnamed) -> _Header:
    rows = ((n, line) for n, line in enumerate(lines) if line.strip() and line[0] not in "#%")
    number, line = next(rows, (0, ""))
    # Any other comment may be a header that was not understood.
    if all(not above.strip() or above.startswith("#DaVis") for above in lines[:number]):
        for separator in _SEPARATORS:
            row = _split(line, separator)
            if len(row) in unnamed and all(map(_NUMBER.fullmatch, row)):
                return _Header(number, separator, unnamed[len(row)])
    if all(len(line.split()) < 2 and not re.search("[;,|]", line) for line in lines[number:]):
        raise InputError(
            "it has one column, so nothing says where or when its values hold. "
            "Add the columns x and y (and z in 3D), or t for a log"
        )
    raise InputError(
        "no line names its columns x and y (and z in 3D), or t for a log: "
        "add a header such as x,y,c or t,c"
    )


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return [word.strip() for word in line.split(None if separator == " " else separator)]
    try:
        words = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(error) from error
    return [word.strip() for word in words]


def _axes(names: list[str]) -> list[int]:
    """The columns of x, y and perhaps z, or of r and z; none if these are not a header's names."""
    found: dict[int, int] = {}
    plain = [bare(name).lower() for name in names]
    for column, name in enumerate(plain):
        if match := _AXIS.fullmatch(name):
            # ParaView's own columns come before any array that happens to be called x.
            axis = "012xyz".index(match[1] or match[2]) % 3
            found[axis] = column if match[1] else found.get(axis, column)
    if {0, 1} <= found.keys():
        return [found[axis] for axis in sorted(found)]
    return [0, 1] if plain[:2] == ["r", "z"] else []


def time_columns(names: list[str]) -> list[int]:
    """Those that may hold the time of a log. The shortest name comes first."""
    columns = [column for column, name in enumerate(names) if _TIME.fullmatch(bare(name))]
    return sorted(columns, key=lambda column: len(bare(names[column])))


def bare(name: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", name)
