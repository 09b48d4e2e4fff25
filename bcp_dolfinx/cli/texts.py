"""What the command line says before and after a run."""

import math
from collections.abc import Iterator
from typing import Any

from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.output.folder import VARIABLES, XDMF
from bcp_dolfinx.problem import interval_count
from bcp_dolfinx.running.result import Result, fields_of
from bcp_dolfinx.running.taylor import TaylorTest
from bcp_dolfinx.space.boundary_parts import boundary_parts


def describe_plan(planned: PlannedProblem) -> str:
    problem, sizes, strategy = planned.problem, planned.sizes, planned.strategy
    time, control, memory = problem.time, problem.control, MemoryModel(problem, sizes, strategy)
    solvers = ["sparse factors" if strategy.direct else "CG with multigrid"]
    if problem.solver.kernels == "ufl":
        solvers.append("all by DOLFINx and PETSc")
    if control.kind == "field":
        solvers.append(f"{strategy.projection} projection")
    scheme, basis = str(time.scheme), f"degree {problem.mesh.degree}"
    if problem.mesh.basis == "spectral":
        solvers, scheme, basis = ["transforms"], "exponential", "spectral"
    savings = {
        "data evaluated on demand": not strategy.store_data,
        "vectors on disk": memory.vectors_in_memory < memory.vectors,
        f"a checkpoint every {strategy.segment} steps": strategy.segment < memory.slab,
    }
    coarse_cells = sizes.cells // 2**sizes.dimension
    intervals, mesh = interval_count(problem), planned.mesh
    measures = mesh.cell_measures()
    steps = f"{time.steps} {scheme} steps to t = {time.end:g}"
    return _table(
        mesh=f"{sizes.dimension}D, {coarse_cells} coarse cells, {sizes.cells} fine cells, "
        f"{sizes.vertices} vertices, {basis}",
        periodic=", ".join(problem.mesh.periodic or ()),
        regions=", ".join(
            f"{name} ({measures[mesh.select_cells([name])].sum():.6g})"
            for name in mesh.region_names()
        ),
        boundary="\n".join([", ".join(mesh.part_names()), *_describe_parts(planned)]),
        time="steady" if time.steady else steps + ", periodic" * time.periodic,
        species=", ".join(one.name + " (immobile)" * (not one.mobile) for one in problem.species),
        control=f"{control.kind}, {control.walls} walls, {intervals} intervals"
        * (control.kind != "none"),
        variable=", ".join(
            f"{one.name} ({'in ' + ' and '.join(one.varies) if one.varies else 'a number'})"
            for one in problem.variable
        ),
        scenario=", ".join(one.name for one in problem.scenario),
        solver=", ".join([strategy.method] * (strategy.method != "none") + solvers),
        ranks=f"{strategy.space_ranks} in space x {strategy.time_groups} in time"
        + (f", and {idle} asleep for want of cores" if (idle := planned.idle_ranks) else ""),
        memory=f"estimated {memory.peak / MEGABYTE:.0f} MB per rank, "
        f"of a budget of {planned.budget / MEGABYTE:.0f}"
        + "".join(f"; {saving}" for saving, used in savings.items() if used),
    )


def _describe_parts(planned: PlannedProblem) -> list[str]:
    walls = {"solid": "on a solid", "open": "open"}
    return [
        f"{part.name}: size {part.size:.6g}, {part.condition}, "
        f"{walls.get(part.wall, f'{part.wall} wall')}"
        for part in boundary_parts(planned.domain)
    ]


def describe_result(result: Result) -> str:
    summary = result.summary
    costs = summary["cost"].items()
    parts = ", ".join(f"{name} {value:.6g}" for name, value in costs if value and name != "total")
    errors = [f"{name} {value:.4e}" for name, value in summary["errors"].items() if value]
    effort = f"{summary['iterations']} iterations, {summary['sweeps']} sweeps"
    start = f", from {summary['initial_cost']:.10g}" if summary["iterations"] else ""
    return _table(
        status=f"{result.status} ({effort}, {summary['seconds']['total']:.1f} s)",
        cost=f"{result.cost:.10g}{f' ({parts})' if parts else ''}{start}",
        variable="\n".join(_describe_variables(result)),
        quantity="\n".join(_describe_quantities(result)),
        bound="\n".join(_describe_requirements(summary)),
        scenario="\n".join(_describe_scenarios(summary)),
        errors=", ".join(errors),
        check=_verdict(summary),
        cure=_cure(summary),
        result=str(result.folder),
    )


def describe_check(summary: dict[str, Any]) -> str:
    return _table(check=_verdict(summary), cure=_cure(summary))


def _verdict(summary: dict[str, Any]) -> str:
    check = summary.get("check", {"verdict": "not-run", "doubts": [], "finer_cost": None})
    text = ": ".join(filter(None, [check["verdict"], ", ".join(check["doubts"])]))
    if check["finer_cost"] is None or check["change"] is None:
        return text
    cost = f"the cost is {check['finer_cost']:.6g}, and " * bool(check["finer_cost"])
    moves = f"{check['change']:.1%}" if check["change"] < 100 else "far more than their scale"
    return f"{text} (on a finer grid {cost}the figures move by {moves})"


def _cure(summary: dict[str, Any]) -> str:
    settings = summary.get("check", {}).get("cure", {})
    return " ".join(f"--set {key}={value}" for key, value in settings.items())


def _describe_quantities(result: Result) -> Iterator[str]:
    summary, has_control = result.summary, fields_of(result).catalogue.has_control
    resting = summary.get("at_rest", {}).get("quantities", {})
    baseline = "no control" if has_control else "the initial values"
    for name, value in summary.get("quantities", {}).items():
        against = "" if resting.get(name) is None else f", against {resting[name]:.7g}"
        yield f"{name} {_figure(value)}{against and f'{against} with {baseline}'}"


def _describe_variables(result: Result) -> Iterator[str]:
    errors = result.summary.get("fit", {}).get("standard_errors", {})
    numbers, fields = result.summary.get("variables", {}), fields_of(result)
    for name, variable in fields.catalogue.variables.items():
        if name in numbers:
            error = f", standard error {_figure(errors[name], 2)}" if name in errors else ""
            yield f"{name} {_figure(numbers[name])}{error}"
        else:
            yield f"{name} is in {XDMF if variable.in_space else VARIABLES}"


def _describe_requirements(summary: dict[str, Any]) -> Iterator[str]:
    for name, one in summary.get("requirements", {}).items():
        value, limit, price = (summary["limits"][name][key] for key in ("value", "limit", "price"))
        yield (
            f"{name} {one['side'].replace('_', ' ')} {limit:.7g}: "
            f"{'met' if one['met'] else 'NOT met'}, at {_figure(value)}"
            + (f", price {price:.4g}" if price else "")
        )


def _describe_scenarios(summary: dict[str, Any]) -> Iterator[str]:
    for name, one in summary.get("scenarios", {}).items():
        figures = [("cost", one["cost"]), *one["quantities"].items()]
        yield f"{name}: {', '.join(f'{key} {_figure(value)}' for key, value in figures)}"


def _figure(value: float | None, digits: int = 7) -> str:
    return f"{math.nan if value is None else value:.{digits}g}"


def describe_taylor_test(test: TaylorTest) -> str:
    orders = ["", *(f"{order:.3f}" for order in test.orders)]
    rows = [
        f"{size:10.3e}  {remainder:10.3e}  {order:>6}"
        for size, remainder, order in zip(test.sizes, test.remainders, orders, strict=True)
    ]
    verdict = "the gradient is right" if test.passed else "the gradient is NOT confirmed"
    closing = f"observed orders: {' '.join(orders[1:])}\n{verdict}"
    return "\n".join([f"{'size':>10}  {'remainder':>10}  {'order':>6}", *rows, closing])


def _table(**rows: str) -> str:
    lines = (
        f"{label:9} {text}".replace("\n", "\n" + " " * 10) for label, text in rows.items() if text
    )
    return "\n".join(lines)
