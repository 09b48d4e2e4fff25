"""The types of a problem's values, and how each is read from what the user wrote.

The validation context holds the values of the [parameters] table.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from bcp_dolfinx.errors import InputError

from .fields import EarlierResult, Field, FileData, ImageData, PythonData
from .formula import Formula
from .messages import shown, suggestion
from .paths import existing_file, existing_folder, folder_name

MAX_COUNT = 2**31 - 1

_DATA_FORMS = '{ image = "logo.png" } or { file = "data.vtu", name = "c" }'


def read_number(value: object, parameters: Mapping[str, float]) -> float:
    """A finite number, given as such or as a formula without variables."""
    if isinstance(value, str):
        formula = Formula(value, parameters)
        if formula.constant is None:
            variables = ", ".join(sorted(formula.variables))
            raise InputError(f"must be a constant, but {shown(value)} depends on {variables}")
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
    return read_number(value, info.context or {})


def _whole_number(value: object, info: ValidationInfo) -> int:
    number = _number(value, info)
    if abs(number) > MAX_COUNT:
        raise InputError(f"is too large: {number:g}; the limit is {MAX_COUNT}")
    if not math.isclose(number, round(number), rel_tol=1e-12):  # "0.3/0.1" is 3
        raise InputError(f"must be a whole number, not {number}")
    return round(number)


def _positive(number: float) -> float:
    if number <= 0:
        raise InputError(f"must be positive, not {number:g}")
    return number


def _not_negative(number: float) -> float:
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


def _choice(value: object) -> object:
    """A choice in our spelling, whatever its letter case and whatever joins its words."""
    if isinstance(value, str):
        words = unicodedata.normalize("NFKC", value).strip().lower()
        spelled = re.sub(r"[\s_\u2010-\u2014\u2212]+", "-", words)
        return "lbfgs" if spelled == "l-bfgs" else spelled
    return value


def _field(value: object, info: ValidationInfo) -> Field:
    if isinstance(value, str):
        return Formula(value, info.context)
    if isinstance(value, Real):
        return Formula(_number(value, info))
    if isinstance(value, dict):
        return _data(refuse_saved_python_object(value))
    if isinstance(value, PythonData):
        return value
    if callable(value) or hasattr(value, "function_space"):
        return PythonData(value)
    raise InputError(f"must be a number, a formula in quotes, or data, not {shown(value)}")


def _data(table: dict[str, Any]) -> Field:
    if table.keys() == {"image"}:
        return ImageData(existing_file(table["image"]))
    if table.keys() == {"file", "name"} and isinstance(table["name"], str):
        return FileData(existing_file(table["file"]), table["name"])
    raise _wrong_table(table, ["image", "file", "name"], _DATA_FORMS)


def _wrong_table(table: dict[str, Any], keys: list[str], forms: str) -> InputError:
    unknown = next((key for key in table if key not in keys), "")
    return InputError(f"must look like {forms}, not {shown(table)}{suggestion(unknown, keys)}")


def _vector(value: object, info: ValidationInfo) -> tuple[Field, ...]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f'must list 2 or 3 components, such as ["-y", "x"], not {shown(value)}')
    components, errors = [], []
    for index, component in enumerate(value):
        try:
            components.append(_field(component, info))
        except InputError as error:
            errors.append(f"component {index}: {error}")
    if errors:
        raise InputError("\n  ".join(errors))
    return tuple(components)


def _start(value: object, info: ValidationInfo) -> tuple[Field, ...] | EarlierResult | None:
    if isinstance(value, dict):
        if value.keys() != {"result"}:
            raise _wrong_table(value, ["result"], '{ result = "DIR" } or ["-y", "x"]')
        return EarlierResult(folder_name(value["result"]))
    if isinstance(value, Real) and _number(value, info) == 0:
        return None
    return _vector(value, info)


def _part_names(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not names:
        raise InputError("names no part of the boundary")
    return tuple(_part_name(name) for name in names)


def _part_name(name: object) -> str:
    if isinstance(name, str) and name.strip():
        return name.strip()
    if isinstance(name, Integral) and not isinstance(name, bool) and abs(int(name)) <= MAX_COUNT:
        return str(name)
    raise InputError(f"must be names or numbers of boundary parts, not {shown(name)}")


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
NotNegative = Annotated[Number, AfterValidator(_not_negative)]
Point = Annotated[tuple[Number, ...], BeforeValidator(_few)]
Corners = Annotated[tuple[Point, ...], BeforeValidator(_few)]
WholeNumber = Annotated[int, PlainValidator(_whole_number)]
Count = Annotated[WholeNumber, AfterValidator(_positive)]
CountOrZero = Annotated[WholeNumber, AfterValidator(_not_negative)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_few)]
Tag = Annotated[int, PlainValidator(_tag)]
ScalarField = Annotated[Field, PlainValidator(_field)]
VectorField = Annotated[tuple[Field, ...], PlainValidator(_vector)]
Start = Annotated[tuple[Field, ...] | EarlierResult | None, PlainValidator(_start)]
PartNames = Annotated[tuple[str, ...], PlainValidator(_part_names)]
File = Annotated[Path, PlainValidator(existing_file)]
Folder = Annotated[Path, PlainValidator(existing_folder)]
PythonObject = Annotated[Any, PlainValidator(refuse_saved_python_object)]
ANY_SPELLING = BeforeValidator(_choice)
