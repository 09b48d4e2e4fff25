"""A problem's source: what the user wrote, as nested dicts and lists of our own."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.errors import InputError

from .fields import EarlierResult, FileData, GivenControl, ImageData, PythonData, is_whole_vector
from .formula import Formula
from .mesh_table import is_dolfinx_mesh
from .messages import shown
from .paths import PATH_KEYS, absolute
from .table import Table
from .tables import REPEATED

MAX_DEPTH = 10  # a valid problem needs 5


def as_source(tables: Mapping[str, object], base: Path) -> dict[str, Any]:
    """A deep copy with shorthands spelled out, no None, and paths made absolute from `base`."""
    source: dict[str, Any] = _copy(_with_array_kept(tables), (), base)
    if is_dolfinx_mesh(source.get("mesh")):
        source["mesh"] = {"dolfinx": source["mesh"]}
    for name in REPEATED:
        if not isinstance(source.get(name, []), list):
            source[name] = [source[name]]
    return source


def as_written(value: object) -> Any:
    """One of the package's own objects, in the form that a problem file gives it."""
    match value:
        case Table():
            return value.written()
        case Formula():
            return value.constant if value.text == repr(value.constant) else value.text
        case ImageData(path):
            return {"image": path}
        case FileData(path, name, scale, series, component):
            options = {"scale": None if scale == 1 else scale, "series": series or None}
            return {"file": path, "name": name, **options, "component": component}
        case (FileData() | PythonData() as first, *_) if is_whole_vector(value):
            return as_written(replace(first, component=None))
        case EarlierResult(path):
            return {"result": path}
    return value


def _with_array_kept(tables: Mapping[str, object]) -> Mapping[str, object]:
    """Other arrays become lists, but one in control.initial holds the control's own values."""
    control = tables.get("control")
    if not isinstance(control, Mapping) or not isinstance(control.get("initial"), np.ndarray):
        return tables
    array = np.array(control["initial"])
    lists_components = array.shape in ((2,), (3,)) and not tables.get("actuator")
    if lists_components or not array.ndim:
        return tables
    array.flags.writeable = False
    return {**tables, "control": {**control, "initial": GivenControl(array)}}


def _copy(value: object, keys: tuple[str, ...], base: Path) -> Any:
    if len(keys) > MAX_DEPTH:
        raise InputError(f"{shown('.'.join(keys[:2]))} is nested over {MAX_DEPTH} levels deep")
    value = value.tolist() if isinstance(value, np.ndarray) else as_written(value)
    if isinstance(value, Mapping):
        items = ((str(key), item) for key, item in value.items() if item is not None)
        return {key: _copy(item, (*keys, key), base) for key, item in items}
    if isinstance(value, list | tuple):
        return [_copy(item, (*keys, str(index)), base) for index, item in enumerate(value)]
    if isinstance(value, str | os.PathLike) and holds_path(keys) and str(value).strip():
        return absolute(value.strip() if isinstance(value, str) else value, base)
    return value


def holds_path(keys: tuple[str, ...]) -> bool:
    return keys[-1] in PATH_KEYS and "parameters" not in keys[:-1]
