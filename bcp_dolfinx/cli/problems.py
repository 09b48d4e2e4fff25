"""The problems that a command line asks for: one, or one for each value of a sweep."""

from argparse import Namespace
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Problem, load_problem, parse_overrides
from bcp_dolfinx.running.studies.records import stated_problem
from bcp_dolfinx.running.studies.sweep_values import SweepValues


def load_problems(arguments: Namespace) -> tuple[list[Problem], SweepValues | None]:
    overrides = parse_overrides(arguments.set)
    if arguments.time_limit is not None:
        overrides["solver.time_limit"] = arguments.time_limit
    if arguments.animate:
        overrides["output.animation"] = True
    sweep = SweepValues.parse(arguments.sweep[0]) if arguments.sweep else None
    if arguments.resume:
        sweep = sweep or SweepValues.saved_in(arguments.output)

    if arguments.resume and arguments.problem is None and arguments.level is None:
        # These belonged to the earlier job.
        overrides = {"solver.time_limit": None, "solver.scratch": None} | overrides
        names = sweep.folder_names() if sweep else [""]
        return [_saved(arguments.output, name, overrides) for name in names], sweep

    def load(changes: dict[str, object]) -> Problem:
        return load_problem(arguments.problem or "example2", changes, level=arguments.level)

    if sweep is None:
        return [load(overrides)], None
    overrides.pop(sweep.key, None)
    problems = []
    for index in range(len(sweep.texts)):
        try:
            problems.append(load(overrides | sweep.override(index)))
        except InputError as error:
            raise InputError(f"--sweep, at {sweep.label(index)}: {error}") from error
    return problems, sweep


def _saved(folder: Path, member: str, overrides: dict[str, object]) -> Problem:
    if not (source := stated_problem(folder / member)).is_file():
        remedy = ". Name the problem file to add values to a sweep" if member else ""
        raise InputError(f"cannot resume: the folder {folder / member} holds no run{remedy}")
    return load_problem(source, overrides)
