"""What the command line says before and after a run."""

from bcp_dolfinx.discrete.assembled import PlannedProblem
from bcp_dolfinx.planning.machine import MEGABYTE
from bcp_dolfinx.planning.memory import MemoryModel
from bcp_dolfinx.problem import interval_count
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.taylor import TaylorTest


def describe_plan(planned: PlannedProblem) -> str:
    problem, sizes, strategy = planned.problem, planned.sizes, planned.strategy
    time, control, memory = problem.time, problem.control, MemoryModel(problem, sizes, strategy)
    solvers = ["sparse factors" if strategy.direct else "CG with multigrid"]
    if control.kind == "field":
        solvers.append(f"{strategy.projection} projection")
    savings = {
        "data evaluated on demand": not strategy.store_data,
        "vectors on disk": memory.vectors_in_memory < memory.vectors,
        f"a checkpoint every {strategy.segment} steps": strategy.segment < memory.slab,
    }
    coarse_cells = sizes.cells // 2**sizes.dimension
    intervals = interval_count(problem)
    return _table(
        mesh=f"{sizes.dimension}D, {coarse_cells} coarse cells, {sizes.cells} fine cells, "
        f"{sizes.vertices} vertices",
        boundary=", ".join(planned.mesh.part_names()),
        time=f"{time.steps} {time.scheme} steps to t = {time.end:g}",
        control=f"{control.kind}, {control.walls} walls, {intervals} intervals",
        solver=", ".join([strategy.method] * (strategy.method != "none") + solvers),
        ranks=f"{strategy.space_ranks} in space x {strategy.time_groups} in time"
        + (f", and {idle} asleep for want of cores" if (idle := planned.idle_ranks) else ""),
        memory=f"estimated {memory.peak / MEGABYTE:.0f} MB per rank, "
        f"of a budget of {planned.budget / MEGABYTE:.0f}"
        + "".join(f"; {saving}" for saving, used in savings.items() if used),
    )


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
        errors=", ".join(errors),
        result=str(result.folder),
    )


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
    return "\n".join(f"{label:9} {text}" for label, text in rows.items() if text)
