"""The things that the command line can do. Each returns an exit status."""

import shlex
import time
from argparse import Namespace
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from bcp_dolfinx.cli import petsc_options, texts
from bcp_dolfinx.cli.crowding import on_first, working_ranks
from bcp_dolfinx.cli.dry_run import check_data
from bcp_dolfinx.cli.progress import Show, messages_printed, progress_display, say
from bcp_dolfinx.cli.signals import StopRequest, stop_at_once
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.discrete.planned import PlannedProblem, plan_problem
from bcp_dolfinx.errors import BcpError, InputError
from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.output.summary import add_picture_seconds
from bcp_dolfinx.parallel.grid import Ranks, guarded
from bcp_dolfinx.problem import Problem, load_problem, parse_overrides
from bcp_dolfinx.running.driver import Run, RunOptions, logger
from bcp_dolfinx.running.taylor import taylor_test


def execute(arguments: Namespace, stop: StopRequest, started: float) -> int:
    petsc_options.set_for_solvers(arguments.petsc)
    with messages_printed(logger, arguments.quiet), guarded(MPI.COMM_WORLD) as ranks:
        if arguments.report is not None:
            return ranks.from_root(lambda: _redraw(arguments.report, arguments.animate))
        problem = ranks.from_root(lambda: _load(arguments))
        working = working_ranks(ranks) if arguments.time_groups is None else ranks.comm.size
        idle = ranks.comm.size - working

        def work(team: Ranks) -> int:
            optimise = not (arguments.simulate or arguments.check_gradient)
            planned = plan_problem(problem, team, arguments.time_groups, optimise=optimise)
            planned = replace(planned, idle_ranks=idle)
            if arguments.dry_run:
                return _dry_run(planned, team)
            if arguments.check_gradient:
                return _check_gradient(planned, team)
            return _solve(planned, team, arguments, stop, started)

        return on_first(working, ranks, work)


def _load(arguments: Namespace) -> Problem:
    overrides = parse_overrides(arguments.set)
    if arguments.time_limit is not None:
        overrides["solver.time_limit"] = arguments.time_limit
    if arguments.animate:
        overrides["output.animation"] = True
    source = arguments.problem
    if source is None and arguments.resume and arguments.level is None:
        source = arguments.output / files.PROBLEM
        if not source.is_file():
            raise InputError(f"cannot resume: the folder {arguments.output} holds no run")
        # These belonged to the earlier job.
        overrides = {"solver.time_limit": None, "solver.scratch": None} | overrides
    return load_problem(source or "example2", overrides, level=arguments.level)


def _dry_run(planned: PlannedProblem, ranks: Ranks) -> int:
    ranks.from_root(lambda: check_data(planned))
    if ranks.is_root:
        say(texts.describe_plan(planned))
        for note in planned.strategy.notes:
            logger.info(note)
        for notice in planned.mesh.notices:
            logger.warning(notice)
    return 0


def _check_gradient(planned: PlannedProblem, ranks: Ranks) -> int:
    test = taylor_test(DiscreteProblem(planned, ranks))
    if ranks.is_root:
        say(texts.describe_taylor_test(test))
    return 0 if test.passed else 1


def _solve(
    planned: PlannedProblem, ranks: Ranks, arguments: Namespace, stop: StopRequest, started: float
) -> int:
    talks, problem = ranks.is_root and not arguments.quiet, planned.problem
    name = Path(arguments.problem or "example2").stem
    folder = arguments.output or ranks.from_root(lambda: files.new_folder(name))
    displays: list[Show] = []

    with ExitStack() as stack:

        def report(row: Iteration) -> bool:
            if talks and not displays:  # by now the input is known to be good
                say(texts.describe_plan(planned))
                displays.append(stack.enter_context(progress_display(problem.solver.tolerance)))
            for show in displays:
                show(row)
            return bool(stop)

        request = RunOptions(folder, report, arguments.resume, arguments.overwrite, started)
        result = Run(planned, request, ranks).execute()
    if (unused := petsc_options.unused(arguments.petsc, ranks)) and ranks.is_root:
        logger.warning(f"PETSc did not use {', '.join(unused)}: no solver of this run reads that.")
    if talks:
        say(texts.describe_result(result))
    # A run that was told to stop may be killed at any moment.
    if ranks.max(bool(stop) or result.status == "interrupted"):
        if ranks.is_root:
            command = shlex.join(["bcp-dolfinx", "--report", str(folder)])
            tell = logger.info if arguments.no_plots else logger.warning
            tell(f"A run that is stopped draws no report. Draw it with: {command}")
    elif not arguments.no_plots:
        stop_at_once()
        ranks.from_root(lambda: _illustrate(folder, problem.output.animation, arguments.quiet))
    return 0 if result.status in ("converged", "simulated") else 3


def _illustrate(folder: Path, animate: bool, quiet: bool) -> None:
    """The result is complete, so trouble with its pictures is only a warning."""
    try:
        _draw(folder, animate, quiet)
    except BcpError as error:
        logger.warning(f"The report is incomplete: {error}")


def _redraw(folder: Path, animate: bool) -> int:
    SavedRun(folder)  # refuses a folder that holds no result
    return 0 if _draw(folder, animate, quiet=False) else 1


def _draw(folder: Path, animate: bool, quiet: bool) -> bool:
    from bcp_dolfinx.report.launch import draw_report

    began = time.perf_counter()
    with closing(files.Claim(folder, resume=False, overwrite=True)):
        for notice in draw_report(folder, animate=animate):
            logger.warning(notice)
        if drawn := (folder / files.REPORT).exists():
            add_picture_seconds(folder, time.perf_counter() - began)
    if drawn and not quiet:
        say(f"{'report':9} {folder / files.REPORT}")
    return drawn
