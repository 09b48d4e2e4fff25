"""What each species needs: a diffusion, a state for what flows in, and quantities that name it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .entries import OF_THE_FLOW
from .fields import BySpecies, is_zero, of_species
from .messages import shown
from .vocabulary import STATE
from .walk import Tables, entries


def species_conflicts(tables: Tables) -> Iterator[str]:
    if all(tables["species"]):
        for rule in (_diffusion, _inflows, _quantities, _targets):
            yield from rule(tables)


def needing_diffusion(tables: Tables) -> dict[str, tuple[str, Any]]:
    """The species whose diffusion must be positive, each with its key and its value."""
    mesh, equation = tables["mesh"], tables["equation"]
    if not equation or (mesh and mesh.basis == "spectral"):
        return {}
    shared, found = ("equation.diffusion", equation.diffusion), {}
    for key, species in entries(tables, "species"):
        if species.mobile and not any(species.dispersivity or equation.dispersivity or ()):
            own = (f"{key}.diffusion", species.diffusion)
            found[species.name] = shared if species.diffusion is None else own
    return found if tables["species"] or any(equation.dispersivity or ()) else {STATE: shared}


def _diffusion(tables: Tables) -> Iterator[str]:
    needing = needing_diffusion(tables)
    place = {species.name: key for key, species in entries(tables, "species")}
    for name, (key, diffusion) in needing.items():
        if diffusion != 0:
            continue
        if place and key == "equation.diffusion":
            yield (
                f"{place[name]}.diffusion: is required, here or under [equation], and must be "
                f"positive, unless {name} has mobile = false or a dispersivity"
            )
        else:
            yield f"{key}: must be positive, not 0"
    for key, material in entries(tables, "material"):
        if any(of_species(material.diffusion, name) == 0 for name in needing):
            yield f"{key}.diffusion: must be positive, not 0"


def _inflows(tables: Tables) -> Iterator[str]:
    mobile = [species.name for species in tables["species"] if species.mobile]
    immobile = [species.name for species in tables["species"] if not species.mobile]
    # The species whose entering state some entry gives on a part.
    stated: dict[tuple[str, object], set[str]] = defaultdict(set)
    for _, entry in entries(tables, "boundary"):
        for condition in filter(None, (entry.inflow, entry.value)):
            for part in entry.where:
                names = condition if isinstance(condition, BySpecies) else mobile
                stated[part, entry.within].update(names)
    for key, entry in entries(tables, "boundary", "well"):
        if not isinstance(entry.inflow, BySpecies):
            continue
        missing = [name for name in mobile if name not in entry.inflow]
        if key.startswith("boundary"):
            missing = [
                name
                for name in missing
                if not entry.conditions_of(name)
                and any(
                    name not in stated[part, entry.within] and name not in stated[part, None]
                    for part in entry.where
                )
            ]
        if missing:
            yield (
                f"{key}.inflow: leaves out {', '.join(missing)}; say what flows in for every "
                f"species that is carried, such as {missing[0]} = 0"
            )
        for name in immobile:
            if not is_zero(entry.inflow.get(name, 0.0)):
                yield f"{key}.inflow: {name} has mobile = false, so none of it can flow in"


def _quantities(tables: Tables) -> Iterator[str]:
    names = [species.name for species in tables["species"]] or [STATE]
    for key, quantity in entries(tables, "quantity"):
        if quantity.field is None:
            if len(names) > 1 and quantity.of not in OF_THE_FLOW:
                yield f"{key}.field: is required, since there are several species: {shown(names)}"
        elif quantity.of == "flux" and quantity.field.steps[-1].operation not in names:
            yield (
                f"{key}.field: a flux takes one species, from {shown(names)}, "
                f"not {shown(quantity.field.text)}"
            )


def _targets(tables: Tables) -> Iterator[str]:
    if not (cost := tables["cost"]):
        return
    for weight_key, target_key in (
        ("tracking_weight", "target"),
        ("terminal_weight", "terminal_target"),
    ):
        weights, targets = getattr(cost, weight_key), getattr(cost, target_key)
        if isinstance(weights, BySpecies) and isinstance(targets, BySpecies):
            for name in weights:
                if weights[name] and name not in targets:
                    yield f"cost.{target_key}: leaves out {name}, which has a {weight_key}"
