"""What a plan must know of each kind of flow control, before any of it is built."""

from typing import NamedTuple

from bcp_dolfinx.problem import Problem


class Footprint(NamedTuple):
    is_nodal: bool = False
    """Whether a row of the control is a vector at each node."""
    numbers: int = 0
    """In a row that is not."""
    is_projected: bool = False
    """Whether its gradient takes a saddle-point solve."""
    scalar_factors: int = 0
    """That its inner product keeps."""
    has_preconditioner: bool = False
    solves_stokes: bool = False
    """Whether the flow of a row takes a Stokes solve."""


def footprint(problem: Problem, dimension: int) -> Footprint:
    on_elements = problem.mesh.basis == "elements"
    return {
        "field": Footprint(is_nodal=True, is_projected=on_elements, has_preconditioner=on_elements),
        "uniform": Footprint(numbers=dimension, has_preconditioner=on_elements),
        "actuators": Footprint(numbers=len(problem.actuator)),
        "force": Footprint(is_nodal=True, scalar_factors=1, solves_stokes=True),
        "none": Footprint(),
    }[problem.control.kind]
