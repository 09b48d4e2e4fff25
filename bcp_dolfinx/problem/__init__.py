"""What the user asks for, as immutable and validated data. Needs neither DOLFINx nor MPI."""

from .definition import (
    Problem,
    acts_through_inertia,
    flow_reads,
    for_scenario,
    has_bounds,
    has_goal,
    interval_count,
    is_momentum_stabilised,
    require_goal,
    species_names,
    variable_names,
)
from .fields import (
    BySpecies,
    EarlierResult,
    Field,
    FileData,
    GivenControl,
    ImageData,
    PythonData,
    as_field,
    components,
    is_zero,
    names_of,
)
from .formula import Formula
from .loading import load_problem
from .overrides import parse_overrides
from .pointwise import PointValues
from .species import for_species, key_of
from .vocabulary import FLOW_WORDS, STATE
from .writing import timing, to_dict, to_toml

__all__ = [
    "FLOW_WORDS",
    "STATE",
    "BySpecies",
    "EarlierResult",
    "Field",
    "FileData",
    "Formula",
    "GivenControl",
    "ImageData",
    "PointValues",
    "Problem",
    "PythonData",
    "acts_through_inertia",
    "as_field",
    "components",
    "flow_reads",
    "for_scenario",
    "for_species",
    "has_bounds",
    "has_goal",
    "interval_count",
    "is_momentum_stabilised",
    "is_zero",
    "key_of",
    "load_problem",
    "names_of",
    "parse_overrides",
    "require_goal",
    "species_names",
    "timing",
    "to_dict",
    "to_toml",
    "variable_names",
]
