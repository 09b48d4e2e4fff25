"""How fields, vectors and first guesses are read from what the user wrote."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from bcp_dolfinx.errors import InputError

from .fields import (
    BySpecies,
    Dispersivity,
    EarlierResult,
    Field,
    FileData,
    GivenControl,
    ImageData,
    PythonData,
    Unsaved,
    names_of,
)
from .formula import Formula
from .messages import shown, suggestion
from .paths import existing_file, folder_name
from .scope import Scope
from .symbolic import require_derivative
from .values import not_negative, positive, read_number, refuse_saved_python_object, scope_of
from .vocabulary import COORDINATES, FLOW_WORDS, STATE

_DATA_FORMS = '{ image = "logo.png" } or { file = "data.vtu", name = "c" }'
DATA_KEYS = ("file", "image", "python")  # which tell data from a table by species
_FILE_KEYS = ("file", "name", "scale", "series", "component")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".vec")  # a lone column of values needs no name

type _Reader = Callable[[object, ValidationInfo], Field]
type _Start = tuple[Field, ...] | EarlierResult | GivenControl | None


def _any_field(value: object, info: ValidationInfo) -> Field:
    """A field that may use the fields and the variables."""
    if isinstance(value, str):
        return _with_known_fields(scope_of(info).formula(value), scope_of(info))
    if isinstance(value, Real):
        return Formula(read_number(value))
    if isinstance(value, dict):
        return _data(refuse_saved_python_object(value), info)
    if isinstance(value, PythonData):
        return value
    if callable(value) or hasattr(value, "function_space"):
        return PythonData(value)
    raise InputError(f"must be a number, a formula in quotes, or data, not {shown(value)}")


def _with_known_fields(formula: Formula, scope: Scope) -> Formula:
    if STATE in formula.names and len(scope.species) > 1:
        raise InputError(
            f"uses state, but there are several species; name one of {shown(list(scope.species))}"
        )
    require_derivative(formula, formula.names - scope.variables)
    return formula


def _input(value: object, info: ValidationInfo) -> Field:
    """A field that may use the variables, but not the fields."""
    if fields := names_of(field := _any_field(value, info)) - scope_of(info).variables:
        raise InputError(
            f"uses {min(fields)}, which has no meaning here; only a coefficient, a source, a flux, "
            "an exchange, flow.force or a quantity's field may depend on a field"
        )
    return field


def _fixed(value: object, info: ValidationInfo) -> Field:
    """A field that is known before the run."""
    if variables := names_of(field := _input(value, info)):
        raise InputError(
            f"uses the variable {min(variables)}, which has no meaning here: "
            "this is fixed before the run"
        )
    return field


def _observed(value: object, info: ValidationInfo) -> Formula:
    if not isinstance(value, str | Real) or isinstance(value, bool):
        raise InputError(f'must be a formula in quotes, such as "state^2", not {shown(value)}')
    scope = scope_of(info)
    names = ChainMap(scope.names, {word: word for word in FLOW_WORDS})
    formula = _with_known_fields(Formula(str(value), scope.parameters, names), scope)
    if both := formula.names.intersection(FLOW_WORDS) & scope.variables:
        raise InputError(
            f"uses {min(both)}, which is both the flow's and a variable; rename the variable"
        )
    return formula


def _float_if_constant(value: Any) -> Any:
    return value.constant if isinstance(value, Formula) and value.constant is not None else value


def _dispersivity(value: object, info: ValidationInfo) -> Dispersivity:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(
            f"must be two lengths, along and across the flow, such as [0.05, 0.005], "
            f"not {shown(value)}"
        )
    lengths = (_float_if_constant(_input(length, info)) for length in value)
    return Dispersivity(*(not_negative(a) if isinstance(a, float) else a for a in lengths))


def _conductivity(value: object, info: ValidationInfo) -> float | Field | tuple[Field, ...]:
    is_by_axis = isinstance(value, list)
    fields = _vector(value, info, _any_field) if is_by_axis else (_any_field(value, info),)
    for field in fields:
        if isinstance(number := _float_if_constant(field), float):
            positive(number)
    return fields if is_by_axis else _float_if_constant(fields[0])


def _of_a_well(value: object, info: ValidationInfo) -> Formula:
    formula = _input(value, info) if isinstance(value, str | Real) else None
    if not isinstance(formula, Formula) or formula.variables - {"t"}:
        raise InputError(
            f"must be a number, or a formula in t and the variables, not {shown(value)}"
        )
    return formula


def _by_species(value: object, read: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    species = scope_of(info).species
    if not isinstance(value, dict) or not value or value.keys() & DATA_KEYS:
        return read(value)
    if value.keys() == {STATE} and len(species) < 2:
        return read(value[STATE])
    if not species:
        if value.keys() & _FILE_KEYS or suggestion(next(iter(value)), DATA_KEYS):
            return read(value)  # misspelt data, which have their own message
        raise InputError(
            f"must look like {_DATA_FORMS}, not {shown(value)}; "
            "a table by species needs [[species]]"
        )
    values = {}
    for name, item in value.items():
        if name not in species:
            hint = suggestion(name, species) or f"; choose from {shown(list(species))}"
            raise InputError(f"{shown(name)} is not a species{hint}")
        try:
            values[name] = read(item)
        except ValidationError as failure:
            raise InputError(f"for {name}: {failure.errors()[0]['ctx']['error']}") from None
    return BySpecies(values)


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
        formula = _fixed(value, info) if isinstance(value, str | Real) else None
        if not isinstance(formula, Formula) or formula.variables.difference(variables):
            raise InputError(
                f"must be a formula in {', '.join(variables)} alone, such as "
                f'"{example}", not {shown(value)}'
            )
        return formula

    return PlainValidator(read)


def _data(table: dict[str, Any], info: ValidationInfo) -> Field:
    if table and all(name in scope_of(info).species for name in table):
        raise InputError(
            "cannot be a table by species; a key of [equation] goes under each [[species]]"
        )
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
        scale = positive(read_number(table.get("scale", 1.0), scope_of(info)))
    except InputError as error:
        raise InputError(f"scale {error}") from None
    return FileData(existing_file(table["file"]), name, scale, series, component)


def _wrong_table(table: dict[str, Any], keys: list[str], forms: str) -> InputError:
    unknown = next((key for key in table if key not in keys), "")
    return InputError(f"must look like {forms}, not {shown(table)}{suggestion(unknown, keys)}")


def _vector(value: object, info: ValidationInfo, read: _Reader = _fixed) -> tuple[Field, ...]:
    if isinstance(value, dict | PythonData) or hasattr(value, "function_space"):
        whole = read(value, info)
        if isinstance(whole, FileData | PythonData) and (count := _component_count(whole)):
            return tuple(replace(whole, component=k) for k in range(count))
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f'must list 2 or 3 components, such as ["-y", "x"], not {shown(value)}')
    components, errors = [], []
    for index, component in enumerate(value):
        try:
            components.append(read(component, info))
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
    if isinstance(value, Real) and read_number(value) == 0:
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


def _vector_of(read: _Reader) -> PlainValidator:
    return PlainValidator(lambda value, info: _vector(value, info, read))


_AS_FLOAT = AfterValidator(_float_if_constant)
# The annotated type is that of one species, which is what `for_species` gives.
BY_SPECIES = WrapValidator(_by_species)

# "Fixed" kinds read no name, "Input" kinds may read variables, and the others fields as well.
FixedField = Annotated[Field, PlainValidator(_fixed)]
FixedVector = Annotated[tuple[Field, ...], _vector_of(_fixed)]
InputField = Annotated[Field, PlainValidator(_input)]
InputVector = Annotated[tuple[Field, ...], _vector_of(_input)]
InputCoefficient = Annotated[float | Field, PlainValidator(_input), _AS_FLOAT]
Porosity = Annotated[InputCoefficient, _if_constant(positive)]
Dispersivities = Annotated[Dispersivity, PlainValidator(_dispersivity)]
SourceField = Annotated[Field, PlainValidator(_any_field)]
SourceVector = Annotated[tuple[Field, ...], _vector_of(_any_field)]
NotNegativeField = Annotated[SourceField, _if_constant(not_negative)]
Coefficient = Annotated[float | Field, PlainValidator(_any_field), _AS_FLOAT]
PositiveCoefficient = Annotated[Coefficient, _if_constant(positive)]
NotNegativeCoefficient = Annotated[Coefficient, _if_constant(not_negative)]
# Whether 0 is allowed depends on other tables.
Diffusion = Annotated[Coefficient, _if_constant(lambda number: number and positive(number))]
Conductivity = Annotated[float | Field | tuple[Field, ...], PlainValidator(_conductivity)]
Observed = Annotated[Formula, PlainValidator(_observed)]
WellRate = Annotated[Formula, PlainValidator(_of_a_well)]
WellPlace = Annotated[tuple[Formula, ...], _vector_of(_of_a_well)]
Condition = Annotated[Formula, _formula_in(COORDINATES, "x < 0.5")]
Schedule = Annotated[Formula, _formula_in(("t",), "sin(t)")]
Start = Annotated[_Start, PlainValidator(_start)]
