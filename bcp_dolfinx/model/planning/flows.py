"""How the flows of a problem are solved for, and what they take of a rank's memory."""

from bcp_dolfinx.control.kinds import footprint
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import Formula, Problem, acts_through_inertia, flow_reads

# Fine vertices, by dimension, up to which MUMPS is the faster. The block preconditioner knows
# nothing of convection, and a factor serves many solves, so both move the limit up.
_ONE_SOLVE = {2: 300_000, 3: 10_000}
_MANY_SOLVES = {2: 600_000, 3: 40_000}
# Bytes by dimension: per entry of a scalar operator's factor, and per fine vertex.
_FACTOR = {2: 130, 3: 130}
_MATRICES = {2: 2500, 3: 6000}
_KRYLOV = {2: 3000, 3: 5000}


def factors_flows(problem: Problem, sizes: Sizes, strategy: Strategy) -> bool:
    """Whether by MUMPS, rather than by GMRES with the block preconditioner."""
    flow = problem.flow
    is_many = flow.model == "navier-stokes" or _solves_for_each_row(problem) or _changes(problem)
    is_many = is_many or _is_solved(problem)
    fits = sizes.vertices <= (_MANY_SOLVES if is_many else _ONE_SOLVE)[sizes.dimension]
    return strategy.direct and (fits or problem.solver.linear == "direct")


class FlowMemory:
    """In bytes, given those of a scalar's `row` and the steps in a `slab`."""

    def __init__(
        self, problem: Problem, sizes: Sizes, strategy: Strategy, row: float, slab: int
    ) -> None:
        flow, d, is_force = problem.flow, sizes.dimension, _solves_for_each_row(problem)
        velocity, is_solved = d * row, _is_solved(problem)
        is_marched = flow.model == "navier-stokes" and (_changes(problem) or bool(flow.initial))

        solver = 0.0
        if flow.given("velocity", "model") or problem.actuator:
            coupling = d if flow.model == "navier-stokes" else 1
            solver = coupling * _MATRICES[d] * row / 8
            if factors_flows(problem, sizes, strategy):
                solver += _FACTOR[d] * sizes.factor_entries(1) / strategy.space_ranks
            else:
                solver += _KRYLOV[d] * row / 8
        solvers = (_changes(problem) or is_marched) + is_solved + is_force
        self.passing = 0.0 if solvers else solver
        """For a solver that is freed before the first sweep."""
        self.kept = solvers * solver + (3 if is_solved else 1) * len(problem.actuator) * velocity

        # A search holds the flows of up to three controls, and a sensitivity.
        segment, copies = min(strategy.segment, slab), 1 if strategy.method == "none" else 4
        history = (segment + 1 + 2 * -(-slab // segment)) * (velocity + row / 2**d)
        self.kept += (is_marched + copies * is_solved) * history
        if strategy.store_data:
            stored = (_changes(problem) and not is_marched) + copies * (is_force and not is_solved)
            self.kept += stored * slab * velocity


def _is_solved(problem: Problem) -> bool:
    """Whether the flow is a field of each sweep, rather than a background plus the control's."""
    return acts_through_inertia(problem) or bool(flow_reads(problem))


def _solves_for_each_row(problem: Problem) -> bool:
    return footprint(problem, 0).solves_stokes


def _changes(problem: Problem) -> bool:
    """Whether the background's data may change in time."""
    vectors = [problem.flow.velocity, problem.flow.force, *(e.velocity for e in problem.boundary)]
    fields = [field for vector in vectors for field in vector or ()]
    return not problem.time.steady and any(
        field.depends_on_time if isinstance(field, Formula) else getattr(field, "series", True)
        for field in fields
    )
