"""Problems built in Python: what is accepted, what is refused, and that nothing can change."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Problem, PythonData, load_problem, to_dict, to_toml
from bcp_dolfinx.problem.tables import REPEATED, TABLES


def tables():
    return {
        "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [2, 2]},
        "time": {"end": 1, "steps": 10},
        "equation": {"diffusion": 0.1},
        "cost": {"terminal_weight": 1},
    }


PROBLEM = Problem(**tables())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.diffusion": 0}, "equation.diffusion: must be positive"),
        ({"time.end": "x"}, "time.end: must be a constant"),
        ({"equation.source": True}, "equation.source: must be a number"),
        ({"equation.source": np.inf}, "equation.source: must be a finite"),
        ({"equation.source": [1, 2]}, "equation.source: must be a number, a formula"),
        ({"equation.source": "z"}, "equation.source: uses z"),
        ({"equation.source": {"imgae": "a.png"}}, "did you mean 'image'"),
        ({"equation.source": {"file": __file__}}, "equation.source: must look like"),
        ({"equation.source": {"image": "absent.png"}}, "equation.source: no such file"),
        ({"time.steps": 2.5}, "time.steps: must be a whole number"),
        ({"time.steps": 1e30}, "time.steps: is too large"),
        ({"time": 3}, "time: must be a table"),
        ({"mesh.rectangle": [[0, 1], [0, 1]]}, "lowest corner first"),
        ({"mesh.rectangle": [[0, 0], [1, 5, 1]]}, "two corners of 2 coordinates"),
        ({"mesh.box": [[0, 0, 0], [1, 1, 1]]}, "cells must give a count along each axis"),
        ({"mesh.cells": [2, 0]}, r"mesh.cells.1: must be positive"),
        ({"mesh.cells": ["n"] * 9999}, "mesh.cells: has 9999 entries"),
        ({"mesh.names": {"inlet": "one"}}, "mesh.names.inlet: must be a tag's number"),
        ({"mesh.cells": 4}, "mesh.cells: must be a list"),
        ({"mesh.refine": 100}, "mesh.refine: must be at most"),
        ({"mesh.names": {"inlet": 1}}, "only to a DOLFINx mesh"),
        ({"mesh.dolfinx": "tank"}, "must be a DOLFINx mesh"),
        ({"mesh": {"file": __file__, "cells": [2, 2]}}, "cells applies only"),
        ({"mesh": {"file": __file__, "box": []}}, "exactly one of .* not box and file"),
        ({"boundary": [{}]}, "boundary.0: needs exactly one of value and flux"),
        ({"boundary": [{"value": 0, "flux": 0}]}, "exactly one of value and flux"),
        ({"boundary": [{"where": [], "value": 0}]}, "boundary.0.where: names no part"),
        ({"boundary": [{"where": 1.5, "value": 0}]}, "boundary.0.where: must be names"),
        ({"boundary": [{"value": 0}, {"flux": "z"}]}, "boundary.1.flux: uses z"),
        ({"control.walls": "no-slip"}, "needs a positive cost.smoothness_weight"),
        ({"control.walls": "slip", "control.kind": "uniform"}, 'must be "open"'),
        ({"control.intervals": 11}, r"at most time.steps \(10\)"),
        ({"control.initial": [0, 0, 0]}, "control.initial: has 3 components"),
        ({"control.initial": ["z", 0]}, "control.initial.0: uses z"),
        ({"control.initial": ["2x", "2y"]}, "(?s)component 0.*component 1"),
        ({"control.initial": 1}, "must list 2 or 3 components"),
        ({"control.initial": {"result": __file__}}, "is not a folder"),
        ({"exact.control": [0, 0, 0]}, "exact.control: has 3 components"),
        ({"cost.tracking_weight": -1}, "cost.tracking_weight: must not be negative"),
        ({"output.animation": "perhaps"}, "output.animation: must be true or false"),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        PROBLEM.replace(overrides)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b + 1", "b": "a"}, "in a circle"),
        ({"a": "a"}, "in a circle"),
        ({"t": 1}, "parameters.t: formulas already use this name"),
        ({"2a": 1}, "is not a name"),
        ({"a": "x"}, "parameters.a: must be a constant"),
        ({"a": "1/0", "b": "a"}, "^parameters.a: '1/0' is not finite"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(InputError, match=message):
        Problem(**tables(), parameters=parameters)


def test_replacing_a_parameter_updates_all_that_depends_on_it():
    changes = {"parameters": {"ν": "1/Pe", "Pe": 10}, "equation": {"diffusion": "ν"}}
    problem = Problem(**tables() | changes)
    assert problem.replace({"parameters.Pe": 4}).equation.diffusion == 0.25
    assert problem.equation.diffusion == 0.1


def test_a_problem_cannot_change():
    given = tables()
    problem = Problem(**given)
    given["mesh"]["cells"][0] = 99
    with pytest.raises(AttributeError):
        problem.time = None
    with pytest.raises(ValueError, match="frozen"):
        problem.time.steps = 1
    with pytest.raises(TypeError):
        problem.parameters["a"] = 1
    assert problem.replace({}) == pickle.loads(pickle.dumps(problem)) == PROBLEM


def test_none_restores_a_default():
    assert PROBLEM.replace({"time.scheme": "crank-nicolson"}).replace({"time.scheme": None}) == (
        PROBLEM
    )


def test_numpy_values_and_the_parts_of_another_problem_are_accepted():
    problem = Problem(
        mesh={"rectangle": np.array([[0, 0], [1, 1]]), "cells": (np.int32(2), 2)},
        time={"end": np.float32(1), "steps": "0.7/0.07"},
        equation=PROBLEM.equation,
        cost=PROBLEM.cost,
    )
    assert problem == PROBLEM


def test_python_objects_are_kept_but_cannot_be_loaded_from_a_file(tmp_path):
    mesh = SimpleNamespace(topology=SimpleNamespace(dim=3), geometry=None)
    problem = Problem(**tables() | {"mesh": mesh}).replace({"equation.initial": np.hypot})
    assert problem.mesh.dolfinx is mesh
    assert problem.equation.initial == PythonData(np.hypot)
    assert to_dict(problem)["mesh"]["dolfinx"] == {"python": "SimpleNamespace"}
    with pytest.raises(InputError, match="has 2 components, but the mesh is 3D"):
        problem.replace({"control.initial": [0, 1]})
    (tmp_path / "saved.toml").write_text(to_toml(problem))
    with pytest.raises(InputError, match=r"(?s)mesh.dolfinx: was a Python.*initial: was a Python"):
        load_problem(tmp_path / "saved.toml")


def test_the_dimension_of_a_mesh_file_is_checked_once_it_is_known():
    problem = PROBLEM.replace({"mesh.file": __file__, "cost.target": "z"})
    problem.check_dimension(3)
    with pytest.raises(InputError, match=r"cost\.target: uses z"):
        problem.check_dimension(2)


KEYS = [
    f"{name}.0.{key}" if name in REPEATED else f"{name}.{key}"
    for name, table in TABLES.items()
    for key in table.model_fields
]
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["file", "name", "image", "result", "a", 1]), inner)
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.sampled_from([*KEYS, *TABLES, "parameters", "defaults", "self"]), ANYTHING)
def test_any_value_for_any_key_is_saved_faithfully_or_refused(tmp_path_factory, key, value):
    try:
        problem = PROBLEM.replace({key: value})
    except InputError as error:
        assert key.split(".")[0] in str(error)
    else:
        path = tmp_path_factory.getbasetemp() / "any.toml"
        path.write_text(to_toml(problem), encoding="utf-8")
        assert load_problem(path) == problem


def test_problems_need_neither_dolfinx_nor_mpi():
    script = "import sys, bcp_dolfinx.problem; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"dolfinx", "mpi4py", "petsc4py", "scipy"} & set(modules)
