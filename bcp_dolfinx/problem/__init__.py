"""What the user asks for, as immutable and validated data. Needs neither DOLFINx nor MPI."""

from .definition import Problem, interval_count
from .fields import EarlierResult, Field, FileData, ImageData, PythonData, is_zero
from .formula import Formula
from .loading import load_problem
from .overrides import parse_overrides
from .writing import to_dict, to_toml

__all__ = [
    "EarlierResult",
    "Field",
    "FileData",
    "Formula",
    "ImageData",
    "Problem",
    "PythonData",
    "interval_count",
    "is_zero",
    "load_problem",
    "parse_overrides",
    "to_dict",
    "to_toml",
]
