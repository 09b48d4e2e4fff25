"""MUMPS reports a failure by a code, which PETSc passes over."""

from petsc4py import PETSc

import numpy as np
import pytest
from coupled_cases import Simulation, square

from bcp_dolfinx import SolverError
from bcp_dolfinx.linalg import selection


def steady(cells):
    given = {"equation": {"diffusion": 1e-4, "stabilisation": "off"}, "boundary": [{"value": "1"}]}
    return square(cells, {"steady": True}, control={"initial": ["y - 0.5", "0.5 - x"]}, **given)


def test_too_little_memory_is_named(monkeypatch):
    monkeypatch.setitem(selection.MUMPS, "mat_mumps_icntl_23", 1)
    with pytest.raises(SolverError, match="MUMPS ran out of memory"):
        Simulation(steady(48))
    assert not PETSc.Options().getAll()


def test_too_little_room_for_pivots_is_made_good(monkeypatch):
    """Every pivot is put off that can be, which the first estimate has no room for."""
    monkeypatch.setitem(selection.MUMPS, "mat_mumps_icntl_14", 0)
    monkeypatch.setitem(selection.MUMPS, "mat_mumps_cntl_1", 1.0)
    assert np.abs(Simulation(steady(24)).fields["state"][-1] - 1).max() < 1e-8
