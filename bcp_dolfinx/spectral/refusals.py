"""What the spectral basis does not serve, by the keys that ask for it."""

from collections.abc import Iterator

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import (
    Problem,
    for_species,
    is_zero,
    key_of,
    names_of,
    species_names,
)
from bcp_dolfinx.space.domain import Domain

SPECTRAL_ADVICE = (
    'This problem can also run with mesh.basis = "spectral", which is far faster and more '
    "accurate while the state is smooth."
)


def refuse_unserved(problem: Problem) -> None:
    if problem.mesh.basis == "spectral":
        _refuse(list(dict.fromkeys(_unserved_keys(problem))))


def refuse_unserved_walls(domain: Domain) -> None:
    if domain.problem.mesh.basis == "spectral":
        _refuse(list(_unserved_walls(domain)))


def could_be_spectral(domain: Domain) -> bool:
    """Whether a problem on elements would be served as it stands."""
    problem, mesh = domain.problem, domain.problem.mesh
    if mesh.basis == "spectral" or mesh.cells is None or mesh.axisymmetric:
        return False
    return not (any(_unserved_keys(problem)) or any(_unserved_walls(domain)))


def _refuse(faults: list[tuple[str, str]]) -> None:
    if faults:
        lines = (f'{key}: mesh.basis = "spectral" does not serve {what}' for key, what in faults)
        raise InputError("\n".join(lines))


def _unserved_keys(problem: Problem) -> Iterator[tuple[str, str]]:
    for index, material in enumerate(problem.material):
        kind = "a solid" if material.solid else "materials; give a smooth field in [equation]"
        yield f"material.{index}", kind
    if problem.flow.model:
        yield "flow.model", "a computed flow; give flow.velocity"
    if problem.solver.kernels == "ufl":
        yield "solver.kernels", '"ufl", since no form is assembled'
    if problem.solver.refinement == "adaptive":
        yield "solver.refinement", '"adaptive", since its grid is uniform'
    for name in species_names(problem):
        yield from _of_species(for_species(problem, name), name)


def _of_species(problem: Problem, name: str) -> Iterator[tuple[str, str]]:
    equation, faults = problem.equation, {}
    for key in ("capacity", "porosity"):
        if not isinstance(getattr(equation, key), float):
            faults[key] = f"a {key} that is not one number"
    if names_of(equation.diffusion):
        faults["diffusion"] = "a diffusion that depends on fields or variables"
    if names_of(equation.reaction):
        faults["reaction"] = "a coefficient that depends on fields or variables; use source"
    if problem.time.steady and names_of(equation.initial):
        faults["initial"] = "a steady state whose start depends on variables"
    if equation.dispersivity and any(equation.dispersivity):
        faults["dispersivity"] = "dispersion"
    if equation.term is not None:
        faults["term"] = "a UFL term in the equation"
    if equation.stabilisation == "on":
        faults["stabilisation"] = "stabilisation, which it needs none of to be stable"
    if problem.time.steady and equation.mobile and equation.diffusion == 0:
        faults["diffusion"] = "a steady state with no diffusion, which nothing would settle"
    yield from ((key_of(problem, name, key), what) for key, what in faults.items())
    for index, entry in enumerate(problem.boundary):
        for key in entry.given("value", "flux", "transfer", "inflow"):
            if key != "flux" or not is_zero(entry.flux or 0.0):
                yield f"boundary.{index}.{key}", "this condition; its walls have flux = 0"


def _unserved_walls(domain: Domain) -> Iterator[tuple[str, str]]:
    problem, walls = domain.problem, domain.wetted
    if problem.defaults == "paper":
        for name in species_names(problem):
            named = walls & False
            for index, entry in enumerate(problem.boundary):
                if entry.conditions_of(name):
                    named[domain.facets(entry.where, entry.within, f"boundary.{index}")] = True
            if (held := walls & ~named).any():
                remedy = 'give a [[boundary]] entry with flux = 0, or set defaults = "physical"'
                yield "boundary", f"the default value of 0 on {domain.place_of(held)}; {remedy}"
                break
    if problem.control.kind == "uniform" and walls.any():
        yield "control.kind", f"a uniform flow through the wall {domain.place_of(walls)}"
    elif problem.control.kind == "field" and (other := walls & (domain.walls != "slip")).any():
        kind = f'"{domain.walls[other][0]}" walls, as on {domain.place_of(other)}; make them "slip"'
        yield "control.walls", kind
    elif domain.crossed.any():
        key = "flow.velocity" if problem.flow.velocity else "actuator"
        yield key, f"a flow through a wall, as on {domain.place_of(domain.crossed)}"
