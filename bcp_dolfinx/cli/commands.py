"""The things that the command line can do. Each returns an exit status."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

from bcp_dolfinx.cli import petsc_options, texts
from bcp_dolfinx.cli.crowding import on_first, working_ranks
from bcp_dolfinx.cli.dry_run import check_data
from bcp_dolfinx.cli.problems import load_problems
from bcp_dolfinx.cli.progress import Show, messages_printed, progress_display, say
from bcp_dolfinx.cli.reports import illustrate, redraw
from bcp_dolfinx.cli.signals import StopRequest
from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.scenarios import naming_scenario, plan_scenario
from bcp_dolfinx.output.folder import REPORT, new_folder
from bcp_dolfinx.problem import Problem, parse_overrides
from bcp_dolfinx.running.driver import logger
from bcp_dolfinx.running.recheck import check_folder
from bcp_dolfinx.running.studies.job import Invocation, Job
from bcp_dolfinx.running.studies.records import SWEEP_TABLE
from bcp_dolfinx.running.studies.solve import solve_job
from bcp_dolfinx.running.studies.sweep import FAILED, NOT_RUN, Sweep
from bcp_dolfinx.running.studies.sweep_values import SweepValues
from bcp_dolfinx.running.taylor import taylor_test
from bcp_dolfinx.runtime.grid import Ranks, guarded


def execute(arguments: Namespace, stop: StopRequest, started: float) -> int:
    petsc_options.set_for_solvers(arguments.petsc)
    with messages_printed(logger, arguments.quiet), guarded(MPI.COMM_WORLD) as ranks:
        if arguments.report is not None:
            return ranks.from_root(lambda: redraw(arguments.report, arguments.animate))
        if arguments.check is not None:
            return on_first(working_ranks(ranks), ranks, lambda team: _check(team, arguments, stop))
        problems, sweep = ranks.from_root(lambda: load_problems(arguments))
        working = working_ranks(ranks) if arguments.time_groups is None else ranks.comm.size
        optimise = not (arguments.simulate or arguments.check_gradient)
        invocation = Invocation(optimise, arguments.time_groups, ranks.comm.size - working, started)
        invocation.signal = stop

        def work(team: Ranks) -> int:
            job = Job(problems[0], team, invocation, resume=arguments.resume)
            if arguments.dry_run:
                for index, problem in enumerate(problems):
                    _dry_run(job.but(problem=problem), sweep.label(index) if sweep else None)
                return 0
            if arguments.check_gradient:
                return _check_gradient(job)
            return _solve(job, problems, sweep, arguments, stop)

        return on_first(working, ranks, work)


def _check(ranks: Ranks, arguments: Namespace, stop: StopRequest) -> int:
    folder, overrides = arguments.check, ranks.from_root(lambda: parse_overrides(arguments.set))
    if arguments.time_limit is not None:
        overrides["solver.time_limit"] = arguments.time_limit
    summary = check_folder(folder, overrides, ranks, stop.__bool__)
    if ranks.is_root and not arguments.quiet:
        say(texts.describe_check(summary))
    if not ranks.max(bool(stop)) and not arguments.no_plots:
        ranks.from_root(lambda: (folder / REPORT).exists() and redraw(folder, arguments.animate))
    return 0 if summary["check"]["verdict"] != "not-run" else 3


def _dry_run(job: Job, heading: str | None) -> None:
    if heading and job.ranks.is_root:
        say(f"{'value':9} {heading}")
    planned = job.planned

    def check_each_scenario() -> None:
        for scenario in planned.problem.scenario:
            with naming_scenario(scenario.name):
                check_data(plan_scenario(planned, scenario.name, 1))

    job.ranks.from_root(lambda: check_data(planned))
    job.ranks.from_root(check_each_scenario)
    if job.ranks.is_root:
        say(texts.describe_plan(planned))
        for note in planned.strategy.notes:
            logger.info(note)
        for notice in planned.mesh.notices:
            logger.warning(notice)


def _check_gradient(job: Job) -> int:
    test = taylor_test(DiscreteProblem(job.planned, job.ranks))
    if job.ranks.is_root:
        say(texts.describe_taylor_test(test))
    return 0 if test.passed else 1


def _solve(
    job: Job,
    problems: Sequence[Problem],
    sweep: SweepValues | None,
    arguments: Namespace,
    stop: StopRequest,
) -> int:
    ranks, name = job.ranks, Path(arguments.problem or "example2").stem
    talks = ranks.is_root and not arguments.quiet
    folder = arguments.output or ranks.from_root(lambda: new_folder(name))
    planned = job.planned if sweep is None else None
    displays: list[Show] = []

    with ExitStack() as stack:

        def report(row: Iteration) -> bool:
            if talks and not displays:  # by now the input is known to be good
                if planned is not None:
                    say(texts.describe_plan(planned))
                displays.append(stack.enter_context(progress_display(job.problem.solver.tolerance)))
            for show in displays:
                show(row)
            return bool(stop)

        job = job.but(folder=folder, callback=report, coarse_callback=report)
        if sweep is None:
            result = solve_job(job, arguments.overwrite)
            statuses, closing = [result.status], texts.describe_result(result)
        else:
            statuses = Sweep(job, sweep, problems).solve(arguments.overwrite)
            counts = ", ".join(f"{statuses.count(s)} {s}" for s in dict.fromkeys(statuses))
            closing = f"{'status':9} {counts}\n{'result':9} {folder / SWEEP_TABLE}"
    if (unused := petsc_options.unused(arguments.petsc, ranks)) and ranks.is_root:
        logger.warning(f"PETSc did not use {', '.join(unused)}: no solver of this run reads that.")
    if talks:
        say(closing)
    illustrate(job, folder, arguments, bool(stop or {"interrupted", NOT_RUN} & {*statuses}))
    return 1 if FAILED in statuses else 0 if {*statuses} <= {"converged", "simulated"} else 3
