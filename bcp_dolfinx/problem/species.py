"""A problem as one of its species sees it."""

from typing import Any

from .definition import Problem
from .entries import Species
from .fields import BySpecies, of_species
from .table import Table
from .tables import ZERO, Cost, Equation, ImmobileEquation


def for_species(problem: Problem, name: str) -> Problem:
    """A cached view of one scalar; without [[species]], the problem itself.

    Its `equation` is [equation] merged with the species' own keys. In its other tables each table
    by species is replaced by this species' field, or by None, and entries keep their indices. An
    immobile species has no inflow, so the parts that are open to the flow are those of the whole
    problem. `replace`, saving and pickling are for the whole problem too.
    """
    if not problem.species:
        return problem
    # A view shares the cache of the whole problem. A copy with other tables must not.
    if not any(problem is known for known in problem._views.values()):
        vars(problem)["_views"] = {None: problem}
    whole = problem._views[None]
    if name not in whole._views:
        whole._views[name] = _view(whole, _entry(whole, name)[1])
    return whole._views[name]


def key_of(problem: Problem, name: str, key: str) -> str:
    """For messages: where a species' key of the equation is set, such as "species.1.diffusion"."""
    if problem.species:
        index, species = _entry(problem, name)
        if species.given(key):
            return f"species.{index}.{key}"
    return f"equation.{key}"


def _entry(problem: Problem, name: str) -> tuple[int, Species]:
    return {species.name: (i, species) for i, species in enumerate(problem.species)}[name]


def _view(problem: Problem, species: Species) -> Problem:
    def resolved[T: Table](table: T) -> T:
        own = {key: value.get(species.name) for key, value in table if isinstance(value, BySpecies)}
        if hasattr(table, "inflow") and not species.mobile:
            own["inflow"] = None
        if hasattr(table, "transfer") and of_species(table.transfer, species.name) is None:
            own["ambient"] = None
        return table.model_copy(update=own) if own else table

    own = {key: getattr(species, key) for key in species.given(*Equation.model_fields)}
    kind = Equation if species.mobile else ImmobileEquation
    view = object.__new__(Problem)
    vars(view).update(
        vars(problem),
        equation=kind.model_construct(**dict(problem.equation) | own),
        material=tuple(map(resolved, problem.material)),
        boundary=tuple(map(resolved, problem.boundary)),
        well=tuple(map(resolved, problem.well)),
        cost=_cost(problem.cost, species.name),
        exact=resolved(problem.exact),
    )
    return view


def _cost(cost: Cost, name: str) -> Cost:
    own: dict[str, Any] = {}
    for weight, target in (("tracking_weight", "target"), ("terminal_weight", "terminal_target")):
        field = of_species(getattr(cost, target), name)
        own[target] = ZERO if field is None else field
        own[weight] = 0.0 if field is None else of_species(getattr(cost, weight), name) or 0.0
    return cost.model_copy(update=own)
