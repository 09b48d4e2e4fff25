"""Options on the command line that are meant for PETSc."""

import faulthandler
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from bcp_dolfinx.errors import InputError

if TYPE_CHECKING:
    from bcp_dolfinx.runtime.grid import Ranks

type Options = Mapping[str, str | None]

SOLVER_PREFIXES = (
    "state_",
    "projection_",
    "velocity_",
    "poisson_",
    "multiplier_",
    "mix_",
    "shifted_",
    "hessian_",
    "flow_",
    "momentum_",
    "pressure_",
    "force_",
    "variable_",
)
_GENERAL_PREFIXES = ("log_", "options_", "memory_", "malloc_", "info")
# The look-ahead leaves -o with its folder attached, as in -omy_run, to us.
_OPTION = re.compile(r"-options_\w+|-(?!o)[A-Za-z]\w*_\w+|-info")


def split(words: Sequence[str]) -> tuple[list[str], Options]:
    """Our own arguments, and PETSc's options."""
    ours, options, remaining = [], {}, list(words)
    while remaining:
        word = remaining.pop(0)
        if not _OPTION.fullmatch(word):
            ours.append(word)
        elif word[1:].startswith(SOLVER_PREFIXES + _GENERAL_PREFIXES):
            options[word[1:]] = remaining.pop(0) if remaining and _is_value(remaining[0]) else None
        else:
            raise InputError(
                f"the PETSc option {word} needs the prefix of a solver, as in -state_{word[1:]}. "
                f"The prefixes are: {', '.join(SOLVER_PREFIXES)}"
            )
    return ours, options


def set_for_start_up(options: Options) -> None:
    """Pass on the general options, which PETSc reads only when it is first imported."""
    if "options_file" in options and not os.path.isfile(path := options["options_file"] or ""):
        raise InputError(f"-options_file: there is no file {path!r}")
    # PETSc's signal handler would abort on SIGTERM and on a closed pipe, without saving.
    # Its list of unused options would follow every refusal of bad input; see `unused` instead.
    words = ["-no_signal_handler -options_left 0", os.environ.get("PETSC_OPTIONS", "")]
    faulthandler.enable(file=2)  # reports crashes in place of that handler
    for key, value in options.items():
        if key.startswith(_GENERAL_PREFIXES):
            words.append(f"-{key}" if value is None else f'-{key} "{value}"')
    os.environ["PETSC_OPTIONS"] = " ".join(words)


def set_for_solvers(options: Options) -> None:
    from petsc4py import PETSc

    for key in _solver_keys(options):
        PETSc.Options()[key] = options[key]


def unused(options: Options, ranks: "Ranks") -> list[str]:
    """The solvers' options that no rank has read so far. Collective."""
    from petsc4py import PETSc

    keys = _solver_keys(options)
    used = ranks.max([PETSc.Options().used(key) for key in keys])
    return [f"-{key}" for key, is_used in zip(keys, used, strict=True) if not is_used]


def _solver_keys(options: Options) -> list[str]:
    return [key for key in options if key.startswith(SOLVER_PREFIXES)]


def _is_value(word: str) -> bool:
    is_option = re.match(r"-[-A-Za-z]", word)
    is_problem = word in ("example1", "example2") or word.lower().endswith(".toml")
    return not (is_option or is_problem)
