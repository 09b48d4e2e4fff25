"""The ways to give a field. These only describe data; sampling it needs a mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bcp_dolfinx.errors import InputError

from .formula import Formula


@dataclass(frozen=True)
class ImageData:
    """A picture, stretched over the domain."""

    path: Path


@dataclass(frozen=True)
class FileData:
    """The data of this name in a mesh file or a table of points.

    Attributes:
        name: None for the only column of values in a table.
        scale: multiplies the file's coordinates.
        series: whether to follow the file's times.
        component: which one of a vector's.
    """

    path: Path
    name: str | None
    scale: float = 1.0
    series: bool = False
    component: int | None = None


@dataclass(frozen=True)
class PythonData:
    """A callable or a DOLFINx Function, or one component of a vector Function."""

    value: Any
    component: int | None = None


@dataclass(frozen=True)
class EarlierResult:
    """The folder of an earlier run, whose control is the start of this one."""

    path: Path


@dataclass(frozen=True)
class Unsaved:
    """Stands for a Python object that a saved problem could only name."""

    description: str


@dataclass(frozen=True, eq=False)
class GivenControl:
    """A Result, an array or a vector Function to start from."""

    given: Any

    @property
    def value(self) -> Any:
        """Only a run that starts needs this, so a saved problem can resume without it."""
        if isinstance(self.given, Unsaved):
            raise InputError(
                f"control.initial: was a Python object ({self.given.description!r}), which a file "
                "cannot hold; resume the run, run the script that built it, or give another value"
            )
        return self.given


Field = Formula | ImageData | FileData | PythonData


class Dispersivity(NamedTuple):
    """αL and αT, each a float if it is constant."""

    longitudinal: float | Field
    transverse: float | Field


class BySpecies(Mapping[str, Any]):
    """A value for each of some species. `for_species` replaces it by that of one."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return f"BySpecies({self._values!r})"


def of_species(value: Any, name: str) -> Any:
    """A plain value serves every species; a table gives None for one that it leaves out."""
    return value.get(name) if isinstance(value, BySpecies) else value


def names_of(field: object) -> frozenset[str]:
    """The fields and variables that a field, a vector or a table by species reads."""
    if isinstance(field, tuple | BySpecies):
        parts = field.values() if isinstance(field, BySpecies) else field
        return frozenset().union(*map(names_of, parts))
    return field.names if isinstance(field, Formula) else frozenset()


def as_field(value: float | Field) -> Field:
    return value if isinstance(value, Field) else Formula(value)


def is_zero(field: float | Field | BySpecies) -> bool:
    if isinstance(field, BySpecies):
        return all(map(is_zero, field.values()))
    return isinstance(field := as_field(field), Formula) and field.is_zero


def components(vector: tuple[Field, ...], dimension: int) -> tuple[Field, ...]:
    """Those that a mesh of this dimension uses: files store three even in the plane."""
    return vector[:dimension]


def is_whole_vector(value: object) -> bool:
    """Whether these are, in order, the components of one file's or Function's vector."""
    match value:
        case (FileData(path, name, scale, series), _, _):
            return tuple(value) == tuple(FileData(path, name, scale, series, k) for k in range(3))
        case (PythonData(whole), _, *_):
            return all(
                isinstance(part, PythonData) and part.value is whole and part.component == k
                for k, part in enumerate(value)
            )
    return False
