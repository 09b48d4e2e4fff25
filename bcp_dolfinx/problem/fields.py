"""The ways to give a scalar field. These only describe data; sampling it needs a mesh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .formula import Formula


@dataclass(frozen=True)
class ImageData:
    """A picture, stretched over the domain."""

    path: Path


@dataclass(frozen=True)
class FileData:
    """The point data of this name in a mesh file."""

    path: Path
    name: str


@dataclass(frozen=True)
class PythonData:
    """A callable or a DOLFINx Function."""

    value: Any


@dataclass(frozen=True)
class EarlierResult:
    """The folder of an earlier run, whose control is the start of this one."""

    path: Path


Field = Formula | ImageData | FileData | PythonData


def is_zero(field: Field) -> bool:
    return isinstance(field, Formula) and field.is_zero
