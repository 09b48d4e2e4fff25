"""Values at scattered points or in time, as spreadsheets, solvers, PIV rigs and loggers save them.

Blank and flagged values become NaN.
"""

import re
from collections import defaultdict
from functools import cache, partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import Contents, Snapshot, Step, decode
from bcp_dolfinx.mesh.formats.table_text import Table, Unnamed, bare, time_columns

_PLAIN = {3: ["x", "y", "value"], 4: ["x", "y", "z", "value"]}
_DAVIS = {4: list("xyuv"), 6: list("xyzuvw")}
_OPENPIV = {count: [*"xyuv", "flags", "mask"][:count] for count in (4, 5, 6)}
_BAD_IF_SET = ("flag", "flags", "mask")  # OpenPIV
_GOOD_IF_POSITIVE = ("chc", "isvalid", "vector type")  # Insight, DaVis, PIVlab
_AT_A_TIME = re.compile(r"(.+?) *@ *t=([-+.\deE]+)")  # COMSOL has a column for each


def read(path: Path) -> Contents:
    text = decode(path.read_bytes())
    unnamed: Unnamed = _OPENPIV if path.suffix.lower() == ".vec" else _PLAIN
    if is_davis := text.startswith("#DaVis"):
        unnamed = _DAVIS
    table = Table(text, unnamed)
    keys = table.axes or time_columns(table.names)[:1]
    points = np.column_stack([table.column(i) for i in keys])
    if len(unplaced := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        lacking = "a coordinate" if table.axes else "a time"
        raise InputError(f"line {table.lines[unplaced[0]]} lacks {lacking}")

    columns = {name: i for i, name in enumerate(table.names) if name and i not in keys}
    valid = np.ones(len(points), dtype=bool)
    if "vtkValidPointMask" in columns:  # ParaView puts 0 where it has no value
        valid = table.column(columns.pop("vtkValidPointMask")) != 0
    steps: dict[float | None, Indices] = {None: np.arange(len(points))}
    clock = next((key for key in columns if bare(key) in ("t", "time", "Time", "TIME")), None)
    if not table.axes:
        steps = {None: _in_order(table, points[:, 0])}
    elif clock:
        times = table.column(columns[clock])
        if 2 * len(np.unique(times)) <= len(times) and np.isfinite(times).all():
            steps = {t: np.flatnonzero(times == t) for t in np.unique(times).tolist()}
            del columns[clock]
    flagged = cache(partial(_flagged, table, is_davis))

    def load(name: str, rows: Indices) -> Snapshot:
        if table.names.count(name) > 1 and not table.axes:
            raise InputError(f"it has several columns {name!r}: give them names that differ")
        known = (
            valid if bare(name).lower() in _BAD_IF_SET + _GOOD_IF_POSITIVE else valid & ~flagged()
        )
        values = np.where(known, table.column(columns[name]), np.nan)[rows, None]
        if np.isnan(values).all():
            raise InputError(f"its column {name!r} has no values that are not blank or flagged")
        return Snapshot(points[rows], [], values)

    variables, series = {}, defaultdict(list)
    for name in columns:
        variables[name] = [Step(time, partial(load, name, rows)) for time, rows in steps.items()]
        if None in steps and (match := _AT_A_TIME.fullmatch(name)):
            series[match[1]].append(Step(float(match[2]), variables[name][0].load))
    if not variables:
        raise InputError("it has coordinates but no column of values")
    return Contents(points, [], variables=series | variables, is_log=not table.axes)


def _in_order(table: Table, times: Floats) -> Indices:
    """The rows of a log by time. One that is given twice running is a jump."""
    changes = np.diff(times)
    if (changes <= 0).all() and changes.any():
        return np.arange(len(times))[::-1]
    if (changes < 0).any() and len(np.unique(times)) < len(times):
        raise InputError(
            f"its time goes back in line {table.lines[(changes < 0).argmax() + 1]}, and repeats. "
            "Keep one record in the file, with a column for each sensor"
        )
    return np.argsort(times, kind="stable")


def _flagged(table: Table, is_davis: bool) -> Mask:
    """The vectors that a PIV program has rejected or masked."""
    columns = {bare(name).lower(): i for i, name in enumerate(table.names)}
    flagged = np.zeros(len(table.lines), dtype=bool)
    if not table.axes or not ({"u", "v"} <= columns.keys() or {"vx", "vy"} <= columns.keys()):
        return flagged
    if is_davis:  # it writes them as exact zeros
        flagged = ~np.any([table.column(columns[k]) for k in "uvw" if k in columns], axis=0)
    for name in columns.keys() & _GOOD_IF_POSITIVE:
        flagged |= table.column(columns[name]) <= 0
    for name in columns.keys() & _BAD_IF_SET:
        # Where old files have no header, this column may be the ratio of signal to noise.
        if not (np.nan_to_num(marks := table.column(columns[name])) % 1).any():
            flagged |= marks > 0
    return flagged
