"""Every spelling of a part of the boundary in a user's term means that part, or is refused."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh

from bcp_dolfinx import InputError, Problem, solve


def integral_of_x(measure):
    """The right side of the unit square has the tag 2, and there ∫ x = 1."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    right = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0], 1))
    tags = mesh.meshtags(square, 1, right, np.full_like(right, 2))
    problem = Problem(
        defaults="physical",
        mesh={"dolfinx": square, "facet_tags": tags},
        time={"end": 1, "steps": 1},
        equation={"diffusion": 1, "initial": 1},
        cost={"terminal_term": lambda s: s.x[0] * s.state * measure(s, tags)},
        solver={"check": "off"},
    )
    return solve(problem, simulate=True).cost


@pytest.mark.parametrize(
    "measure",
    [
        lambda s, _: s.ds(2),
        lambda s, _: s.ds(subdomain_id=2),
        lambda s, _: ufl.ds(2),
        lambda s, _: s.ds()(2),
    ],
)
def test_a_tag_means_its_part(measure):
    assert integral_of_x(measure) == pytest.approx(1)


def test_unknown_tags_and_foreign_ones_are_refused():
    with pytest.raises(InputError, match=r"cost\.terminal_term.*7"):
        integral_of_x(lambda s, _: ufl.ds(7))
    with pytest.raises(InputError, match="subdomain_data belongs to another mesh"):
        integral_of_x(lambda s, tags: ufl.Measure("ds", subdomain_data=tags)(2))
