"""The kinds of `[[quantity]]`."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.deviation import Deviation
from bcp_dolfinx.model.form_functional import FormInput
from bcp_dolfinx.model.functional import Ingredients
from bcp_dolfinx.model.measures import MEASURES, Integral, Mean, Region
from bcp_dolfinx.model.observed import Flux, Measured, Observed
from bcp_dolfinx.physics.balance import Balance, Outlet, shares
from bcp_dolfinx.physics.darcy.flows import DarcyFlows
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.entries import Quantity
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.forms import vector_gradient
from bcp_dolfinx.space.samples import Samples, at_point, quadrature

type Kind = Callable[[Quantity, str, Place, Ingredients], Observed]
"""Takes a quantity, its key and its place."""


def quantities(given: Ingredients) -> Iterator[Observed]:
    s = given.symbols
    for index, quantity in enumerate(s.problem.quantity):
        place = s.domain.place_of_quantity(index)
        yield KINDS[quantity.of](quantity, f"quantity.{index}", place, given)


def of_a_field(quantity: Quantity, key: str, place: Place, given: Ingredients) -> Observed:
    """A measure of a species or of a formula. Only the integral of a formula is not nodal."""
    s, formula = _with_flow_words(
        given.symbols, quantity.field or Formula(given.symbols.name, names=given.symbols.species)
    )
    kind, operators = MEASURES[quantity.of], s.operators
    is_species = (
        len(formula.steps) == 1 and formula.names.issubset(s.species) and bool(formula.names)
    )
    if wells := s.domain.wells_of(quantity):
        return _at_wells(quantity, key, wells, s, formula, given)
    if not is_species and issubclass(kind, Integral):
        found = (
            quadrature(operators, place)
            if quantity.at is None
            else at_point(operators, quantity.at, key)
        )
        name = s.formula_input(
            f"{key}.field", len(found[1]), [(formula, found[0], slice(None))]
        ).name
        region = Region.of_weights(operators, found[1])
        return Measured(quantity, kind(region), Deviation(s, given.table, name), s.clock)
    if quantity.at is None:
        region = Region.of_place(operators, place)
    else:
        samples, weights = at_point(operators, quantity.at, key)
        region = Region.of_weights(operators, weights @ samples.interpolation())
        kind = Mean if quantity.of == "peak" else kind
    if is_species:
        [name] = formula.names
    else:
        pieces = [(formula, Samples.at_nodes(operators, region.nodes), region.nodes)]
        name = s.formula_input(f"{key}.field", len(operators.part), pieces).name
    values = Deviation(s, given.table, name, quantity.target, region.nodes)
    return Measured(quantity, kind(region), values, s.clock)


def _at_wells(
    quantity: Quantity, key: str, wells: list[int], s: Symbols, formula: Formula, given: Ingredients
) -> Observed:
    """The mean is weighted as the water is, and so is what a pump delivers."""
    assert isinstance(given.flows, DarcyFlows)
    aquifer, operators = given.flows.aquifer, s.operators
    is_moving = not aquifer.wells.moving.keys().isdisjoint(wells)
    if quantity.of not in ("mean", "misfit") or (is_moving and quantity.of != "mean"):
        raise InputError(
            f'{key}.of: a well takes "flux", "flow-rate" or "mean", and one that stays in its '
            f'place also "misfit", but not "{quantity.of}"'
        )
    weights = aquifer.wells.densities[wells].sum(axis=0) * aquifer.wells.weights
    region = Region.of_weights(operators, weights / len(wells))
    nodes = np.flatnonzero(operators.in_fluid) if is_moving else region.nodes
    pieces = [(formula, Samples.at_nodes(operators, nodes), nodes)]
    name = s.formula_input(f"{key}.field", len(operators.part), pieces).name
    if is_moving:
        return _of_an_input(quantity, aquifer.mean_at(wells, name), given)
    values = Deviation(s, given.table, name, quantity.target, nodes)
    return Measured(quantity, MEASURES[quantity.of](region), values, s.clock)


def _of_an_input(quantity: Quantity, name: str, given: Ingredients) -> Observed:
    """Of one number, of which each rank has a part."""
    s = given.symbols
    measure = Integral(Region.of_weights(s.operators, np.ones(1)))
    return Measured(quantity, measure, Deviation(s, given.table, name), s.clock)


def flux(quantity: Quantity, key: str, place: Place, given: Ingredients) -> Observed:
    s = given.symbols
    [name] = [s.name] if quantity.field is None else quantity.field.names
    balance = Balance(given.equations[name], [Outlet(place.rows, s.domain.wells_of(quantity))])
    return Flux(quantity, balance, s.clock, s.operators.grid)


def of_a_form(write: Callable[[Quantity, Place, Ingredients], ufl.Form]) -> Kind:
    """The kind of quantity that is the UFL functional which `write` returns."""

    def kind(quantity: Quantity, key: str, place: Place, given: Ingredients) -> Observed:
        s = given.symbols
        name = s.add(FormInput(f"the form of {key}", s, write(quantity, place, given)))
        return _of_an_input(quantity, name, given)

    return kind


def power(quantity: Quantity, place: Place, given: Ingredients) -> ufl.Form:
    """∫ (ν |∇u|² + r |u|²)."""
    s, model = given.symbols, given.flows.model
    if model is None or place.on_boundary:
        raise InputError(f"quantity {quantity.name!r}: a power needs cells of a flow.model")
    u, fluid = s.velocity, model.fluid
    density = fluid.viscosity.symbol * ufl.inner(vector_gradient(u), vector_gradient(u))
    if fluid.resistance.constant != 0:
        density += fluid.resistance.symbol * ufl.dot(u, u)
    return density * s.assembler.dx(place.rows[s.domain.fluid[place.rows]])


def flow_rate(quantity: Quantity, key: str, place: Place, given: Ingredients) -> Observed:
    """∮ u·n. That of a Darcy flow is read off the head's equation, and so balances."""
    s = given.symbols
    if not isinstance(given.flows, DarcyFlows):
        form = ufl.dot(s.velocity, s.normal) * s.assembler.ds(place.rows)
        return of_a_form(lambda *_: form)(quantity, key, place, given)
    aquifer = given.flows.aquifer
    of_heads = shares(s.operators, aquifer.head.facets, [place.rows]).toarray()[0]
    name = aquifer.leaving(place.rows, of_heads, s.domain.wells_of(quantity))
    return _of_an_input(quantity, name, given)


def force(quantity: Quantity, place: Place, given: Ingredients) -> ufl.Form:
    """∮ (p n - 2ν ε(u) n)·e, of the fluid on the boundary, for the unit vector e."""
    s, rows = given.symbols, place.rows[given.symbols.domain.wetted[place.rows]]
    direction = np.array(quantity.direction) / np.linalg.norm(np.array(quantity.direction))
    viscosity, strain = (
        s.on_nodes(s.problem.flow.viscosity or 0.0, rows),
        ufl.sym(ufl.grad(s.velocity)),
    )
    traction = s.symbol(PRESSURE) * s.normal - 2 * viscosity * strain * s.normal
    return ufl.dot(traction, s.assembler.constant(direction)) * s.assembler.ds(rows)


KINDS: dict[str, Kind] = {
    **dict.fromkeys(MEASURES, of_a_field),
    "flux": flux,
    "power": of_a_form(power),
    "flow-rate": flow_rate,
    "force": of_a_form(force),
}


def _with_flow_words(symbols: Symbols, formula: Formula) -> tuple[Symbols, Formula]:
    """Symbols that know u_x, u_y, u_z and pressure, and the formula with speed spelled out."""
    size, d = len(symbols.operators.part), symbols.operators.dimension
    components, words = [f"u_{axis}" for axis in "xyz"[:d]], {"pressure": PRESSURE}
    for axis, word in enumerate(components):
        matrix = sp.kron(sp.eye_array(size), np.eye(d)[[axis]], format="csr")
        words[word] = symbols.add(Combination(f"the flow's {word}", size, {VELOCITY: matrix}))
    taken = {*symbols.species, *(one.name for one in symbols.problem.variable)}
    if "speed" in formula.names - taken:
        speed = f"sqrt({' + '.join(f'{word}^2' for word in components)})"
        text = re.sub(r"\bspeed\b", speed, formula.part(len(formula.steps) - 1).text)
        formula = Formula(text, names={*formula.names, *components})
    return symbols.with_words(words), formula
