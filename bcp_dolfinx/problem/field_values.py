"""How fields, vectors and first guesses are read from what the user wrote."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainValidator, ValidationInfo

from bcp_dolfinx.errors import InputError

from .fields import (
    EarlierResult,
    Field,
    FileData,
    GivenControl,
    ImageData,
    PythonData,
    Unsaved,
    depends_on_state,
)
from .formula import Formula
from .messages import shown, suggestion
from .paths import existing_file, folder_name
from .symbolic import require_derivative
from .values import not_negative, positive, read_number, refuse_saved_python_object
from .vocabulary import COORDINATES

_DATA_FORMS = '{ image = "logo.png" } or { file = "data.vtu", name = "c" }'
_FILE_KEYS = ("file", "name", "scale", "series", "component")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")  # whose only column of values needs no name

type _Start = tuple[Field, ...] | EarlierResult | GivenControl | None


def _source(value: object, info: ValidationInfo) -> Field:
    """A field that may depend on the state."""
    if isinstance(value, str):
        require_derivative(formula := Formula(value, info.context))
        return formula
    if isinstance(value, Real):
        return Formula(read_number(value, {}))
    if isinstance(value, dict):
        return _data(refuse_saved_python_object(value), info)
    if isinstance(value, PythonData):
        return value
    if callable(value) or hasattr(value, "function_space"):
        return PythonData(value)
    raise InputError(f"must be a number, a formula in quotes, or data, not {shown(value)}")


def _field(value: object, info: ValidationInfo) -> Field:
    if depends_on_state(field := _source(value, info)):
        raise InputError("uses state, which only a source or a flux may depend on")
    return field


def _coefficient(value: object, info: ValidationInfo) -> float | Field:
    field = _field(value, info)
    return field.constant if isinstance(field, Formula) and field.constant is not None else field


def _if_constant(check: Callable[[float], float]) -> AfterValidator:
    """Other fields can be checked only on the mesh."""

    def checked(value: float | Field) -> float | Field:
        number = value.constant if isinstance(value, Formula) else value
        if isinstance(number, float):
            check(number)
        return value

    return AfterValidator(checked)


def _formula_in(variables: tuple[str, ...], example: str) -> PlainValidator:
    def read(value: object, info: ValidationInfo) -> Formula:
        formula = _field(value, info) if isinstance(value, str | Real) else None
        if not isinstance(formula, Formula) or formula.variables.difference(variables):
            raise InputError(
                f"must be a formula in {', '.join(variables)} alone, such as "
                f'"{example}", not {shown(value)}'
            )
        return formula

    return PlainValidator(read)


def _data(table: dict[str, Any], info: ValidationInfo) -> Field:
    if table.keys() == {"image"}:
        return ImageData(existing_file(table["image"]))
    name, series, component = table.get("name"), table.get("series", False), table.get("component")
    needs_no_name = name is None and str(table.get("file")).lower().endswith(_TABLE_SUFFIXES)
    if "file" not in table or table.keys() - _FILE_KEYS or not (type(name) is str or needs_no_name):
        raise _wrong_table(table, ["image", *_FILE_KEYS], _DATA_FORMS)
    if not isinstance(series, bool):
        raise InputError(f"series must be true or false, not {shown(series)}")
    if component is not None and (type(component) is not int or not 0 <= component < 3):
        raise InputError(f"component must be 0, 1 or 2, not {shown(component)}")
    try:
        scale = positive(read_number(table.get("scale", 1.0), info.context or {}))
    except InputError as error:
        raise InputError(f"scale {error}") from None
    return FileData(existing_file(table["file"]), name, scale, series, component)


def _wrong_table(table: dict[str, Any], keys: list[str], forms: str) -> InputError:
    unknown = next((key for key in table if key not in keys), "")
    return InputError(f"must look like {forms}, not {shown(table)}{suggestion(unknown, keys)}")


def _vector(value: object, info: ValidationInfo) -> tuple[Field, ...]:
    if isinstance(value, dict | PythonData) or hasattr(value, "function_space"):
        whole = _field(value, info)
        if isinstance(whole, FileData | PythonData) and (count := _component_count(whole)):
            return tuple(replace(whole, component=k) for k in range(count))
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


def _component_count(data: FileData | PythonData) -> int:
    """Zero unless the data may be a vector."""
    if data.component is not None:
        return 0
    shape = (3,) if isinstance(data, FileData) else getattr(data.value, "ufl_shape", ())
    return shape[0] if shape in ((2,), (3,)) else 0


def _start(value: object, info: ValidationInfo) -> _Start:
    if isinstance(value, dict) and value.keys() == {"python"}:
        return GivenControl(Unsaved(str(value["python"])))
    if isinstance(value, dict) and "file" not in value:
        if value.keys() != {"result"}:
            raise _wrong_table(value, ["result", "file"], '{ result = "DIR" } or ["-y", "x"]')
        return EarlierResult(folder_name(value["result"]))
    if isinstance(value, Real) and read_number(value, {}) == 0:
        return None
    if isinstance(value, GivenControl):
        array = value.given if isinstance(value.given, np.ndarray) else np.zeros(0)
        if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
            raise InputError("the array must hold finite real numbers")
        return value
    is_result = hasattr(value, "summary") and hasattr(value, "history")
    if is_result or (hasattr(value, "function_space") and _component_count(PythonData(value))):
        return GivenControl(value)
    return _vector(value, info)


ScalarField = Annotated[Field, PlainValidator(_field)]
NotNegativeField = Annotated[ScalarField, _if_constant(not_negative)]
SourceField = Annotated[Field, PlainValidator(_source)]
Coefficient = Annotated[float | Field, PlainValidator(_coefficient)]
PositiveCoefficient = Annotated[Coefficient, _if_constant(positive)]
# Whether 0 is allowed depends on other tables.
Diffusion = Annotated[Coefficient, _if_constant(lambda number: number and positive(number))]
Condition = Annotated[Formula, _formula_in(COORDINATES, "x < 0.5")]
Schedule = Annotated[Formula, _formula_in(("t",), "sin(t)")]
VectorField = Annotated[tuple[Field, ...], PlainValidator(_vector)]
Start = Annotated[_Start, PlainValidator(_start)]
