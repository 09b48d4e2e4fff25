"""What the user asks for, as immutable and validated data. Needs neither DOLFINx nor MPI."""

from .definition import (
    Problem,
    acts_through_inertia,
    has_bounds,
    has_goal,
    interval_count,
    require_goal,
)
from .fields import (
    EarlierResult,
    Field,
    FileData,
    GivenControl,
    ImageData,
    PythonData,
    as_field,
    components,
    depends_on_state,
    is_zero,
)
from .formula import Formula
from .loading import load_problem
from .overrides import parse_overrides
from .writing import timing, to_dict, to_toml

__all__ = [
    "EarlierResult",
    "Field",
    "FileData",
    "Formula",
    "GivenControl",
    "ImageData",
    "Problem",
    "PythonData",
    "acts_through_inertia",
    "as_field",
    "components",
    "depends_on_state",
    "has_bounds",
    "has_goal",
    "interval_count",
    "is_zero",
    "load_problem",
    "parse_overrides",
    "require_goal",
    "timing",
    "to_dict",
    "to_toml",
]
