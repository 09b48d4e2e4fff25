"""The types of a problem's values, and how each is read from what the user wrote.

The validation context is a `Scope`.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from bcp_dolfinx.errors import InputError

from .messages import shown
from .paths import existing_file, existing_folder
from .scope import Scope
from .tokens import is_name
from .vocabulary import COORDINATES

MAX_COUNT = 2**31 - 1
MAX_NAME = 100

_UNWRITABLE = ("Cc", "Cs", "Zl", "Zp")  # controls, lone surrogates and line breaks


def scope_of(info: ValidationInfo) -> Scope:
    return info.context or Scope({})


def read_number(value: object, scope: Scope | None = None) -> float:
    """A finite number, given as such or as a constant formula."""
    if isinstance(value, str):
        formula = (scope := scope or Scope({})).formula(value)
        if formula.constant is None:
            words = ", ".join(sorted(formula.variables | formula.names))
            why = "; a variable has no meaning here" if formula.names & scope.variables else ""
            raise InputError(f"must be a constant, but {shown(value)} depends on {words}{why}")
        return formula.constant
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"must be a number, not {shown(value)}")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass  # an integer beyond the range of floats
    raise InputError(f"must be a finite number, not {shown(value)}")


def refuse_saved_python_object(value: object) -> Any:
    if isinstance(value, dict) and "python" in value:
        raise InputError(
            f"was a Python object ({shown(value['python'])}), which a file cannot hold; "
            "run the script that built this problem, or give another value"
        )
    return value


def _number(value: object, info: ValidationInfo) -> float:
    return read_number(value, scope_of(info))


def _whole_number(value: object, info: ValidationInfo) -> int:
    number = _number(value, info)
    if abs(number) > MAX_COUNT:
        raise InputError(f"is too large: {number:g}; the limit is {MAX_COUNT}")
    if not math.isclose(number, round(number), rel_tol=1e-12):  # "0.3/0.1" is 3
        raise InputError(f"must be a whole number, not {number}")
    return round(number)


def positive(number: float) -> float:
    if number <= 0:
        raise InputError(f"must be positive, not {number:g}")
    return number


def not_negative(number: float) -> float:
    if number < 0:
        raise InputError(f"must not be negative, but is {number:g}")
    return number


def _few(value: object) -> object:
    if isinstance(value, list) and len(value) > 3:
        raise InputError(f"has {len(value)} entries, too many; decimals need a point, not a comma")
    return value


def _tag(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"must be a tag's number, not {shown(value)}")
    return int(value)


def as_choice(value: object) -> object:
    """A choice in our spelling, whatever its letter case and whatever joins its words."""
    if isinstance(value, str):
        words = unicodedata.normalize("NFKC", value).strip().lower()
        spelled = re.sub(r"[\s_\u2010-\u2014\u2212]+", "-", words)
        return "lbfgs" if spelled == "l-bfgs" else spelled
    return value


def _goal(value: object) -> object:
    choice = as_choice(value)
    return choice.replace("mize", "mise") if isinstance(choice, str) else choice


def _switch(value: object) -> object:
    return ("off", "on")[value] if isinstance(value, bool) else as_choice(value)


def _axes(value: object) -> tuple[str, ...]:
    axes = [as_choice(axis) for axis in (value if isinstance(value, list) else [value])]
    if not all(isinstance(axis, str) and axis in COORDINATES for axis in axes):
        raise InputError(f'must list axes, such as ["x", "y"], not {shown(value)}')
    return tuple(axis for axis in COORDINATES if axis in axes)


def _varies(value: object) -> tuple[str, ...]:
    axes = [as_choice(axis) for axis in (value if isinstance(value, list) else [value])]
    if not all(axis in ("space", "time") for axis in axes):
        raise InputError(f'must list "space", "time", both or neither, not {shown(value)}')
    return tuple(axis for axis in ("space", "time") if axis in axes)


def _word(value: object) -> str:
    if not is_name(name := _column_name(value)):
        raise InputError(f"must be a word for formulas, such as q or c_1, not {shown(value)}")
    return name


def _range(value: object, info: ValidationInfo) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"must be two numbers, such as [-1, 1], not {shown(value)}")
    low, high = (_number(end, info) for end in value)
    if low >= high:
        raise InputError(f"must go from a lower number to a higher one, not {low:g} to {high:g}")
    return low, high


def _column_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"must be a name in quotes, not {shown(value)}")
    name = value.strip()
    if len(name) > MAX_NAME or any(unicodedata.category(c) in _UNWRITABLE for c in name):
        raise InputError(f"must be one line of at most {MAX_NAME} characters, not {shown(value)}")
    return name


def _folder_name(value: object) -> str:
    if re.search(r'^\.|\.$|[/\\:*?"<>|]', name := _column_name(value)):
        raise InputError(
            f'names a folder, so it cannot hold /\\:*?"<>| or start or end with a dot: '
            f"{shown(value)}"
        )
    return name


def _term(value: object) -> Any:
    # A UFL form can be called too, but it belongs to a mesh that the solver does not use.
    if not callable(refuse_saved_python_object(value)) or hasattr(value, "ufl_domains"):
        raise InputError(f"must be a Python function that returns a UFL form, not {shown(value)}")
    return value


def _part_names(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not names:
        raise InputError("names no part of the mesh")
    return tuple(_part_name(name) for name in names)


def _part_name(name: object) -> str:
    if isinstance(name, str) and name.strip():
        return name.strip()
    if isinstance(name, Integral) and not isinstance(name, bool) and abs(int(name)) <= MAX_COUNT:
        return str(name)
    raise InputError(f"must be names or numbers of parts of the mesh, not {shown(name)}")


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[Number, AfterValidator(positive)]
NotNegative = Annotated[Number, AfterValidator(not_negative)]
Point = Annotated[tuple[Number, ...], BeforeValidator(_few)]
Corners = Annotated[tuple[Point, ...], BeforeValidator(_few)]
WholeNumber = Annotated[int, PlainValidator(_whole_number)]
Count = Annotated[WholeNumber, AfterValidator(positive)]
CountOrZero = Annotated[WholeNumber, AfterValidator(not_negative)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_few)]
Tag = Annotated[int, PlainValidator(_tag)]
Axes = Annotated[tuple[str, ...], PlainValidator(_axes)]
Range = Annotated[tuple[float, float], PlainValidator(_range)]
ColumnName = Annotated[str, PlainValidator(_column_name)]
FolderName = Annotated[str, PlainValidator(_folder_name)]
Word = Annotated[str, PlainValidator(_word)]
Varies = Annotated[tuple[str, ...], PlainValidator(_varies)]
Term = Annotated[Callable[..., Any], PlainValidator(_term)]
PartNames = Annotated[tuple[str, ...], PlainValidator(_part_names)]
File = Annotated[Path, PlainValidator(existing_file)]
Folder = Annotated[Path, PlainValidator(existing_folder)]
PythonObject = Annotated[Any, PlainValidator(refuse_saved_python_object)]
ANY_SPELLING = BeforeValidator(as_choice)
Goal = Annotated[Literal["minimise", "maximise"], BeforeValidator(_goal)]
DataRule = Annotated[Literal["nodal", "integrated"], ANY_SPELLING]
Switch = Annotated[Literal["auto", "on", "off"], BeforeValidator(_switch)]
Wall = Annotated[Literal["open", "slip", "no-slip"], ANY_SPELLING]
