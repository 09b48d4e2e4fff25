"""The parts of the domain and of its boundary that a problem names, on the coarse mesh."""

from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import (
    Field,
    Formula,
    Problem,
    as_field,
    for_species,
    is_zero,
    species_names,
)
from bcp_dolfinx.problem.entries import Boundary, Quantity, Variable
from bcp_dolfinx.space.crossings import Crossings
from bcp_dolfinx.space.spill import spilled_facets

CONDITIONS = ("value", "flux", "transfer", "inflow")


class Place(NamedTuple):
    """Some coarse cells, or some rows of the boundary."""

    rows: Indices
    on_boundary: bool


class Surface(NamedTuple):
    """Coarse facets that bound the fluid."""

    facets: Indices
    normals: Floats
    """Outward, and as long as the facets are large."""
    walls: np.ndarray
    """The kind of wall that each is to the control."""


class Domain:
    """Arrays run over the cells or the boundary rows of the whole coarse mesh. Not collective.

    `entry` and `conditions` are those of the first mobile species. See `of` for any other.
    """

    def __init__(self, problem: Problem, levels: Levels, sampler: Sampler) -> None:
        self.problem, self.levels, self.sampler = problem, levels, sampler
        self.mesh = mesh = levels.coarse
        self.material = np.full(len(mesh.cells), -1, dtype=np.int16)
        """The last material that names each cell, or -1."""
        self._scalars = {name: for_species(problem, name) for name in species_names(problem)}
        self._entries = {name: np.full(len(mesh.boundary), -1) for name in self._scalars}
        self._mobile = [name for name, one in self._scalars.items() if one.equation.mobile]
        self.species = (self._mobile or list(self._scalars))[0]
        self.entry = self._entries[self.species]
        """The last boundary entry that gives each facet a condition, or -1."""
        self.mover = np.full(len(mesh.boundary), -1)
        """Likewise for a velocity."""
        self.pressure_entry = np.full(len(mesh.boundary), -1)
        self.normals = levels.normals(mesh.boundary, levels.cell_of_boundary)
        self._stated_walls = np.full(len(mesh.boundary), "", dtype="U7")

        tasks = [(self._apply_material, i) for i in range(len(problem.material))]
        tasks += [(self._apply_entry, i) for i in range(len(problem.boundary))]
        faults = []
        for apply, index in tasks:
            try:
                apply(index)
            except InputError as error:
                faults.append(str(error))
        if faults:
            raise InputError("\n".join(faults))

        self.fluid: Mask = ~np.array([m.solid for m in problem.material] + [False])[self.material]
        self.conditions = self._conditions_of(self.species)
        """One of CONDITIONS, or nothing on a periodic side."""
        self.inlets: Mask = self._where_any_has("inflow")
        """Where the file says what comes in."""
        self.wetted: Mask = self.fluid[levels.cell_of_boundary] & ~levels.seams
        walls = np.where(self.inlets, "open", problem.control.walls)
        walls = np.where(self._stated_walls != "", self._stated_walls, walls)
        if problem.flow.model == "darcy":
            walls = np.where(self.pressure_entry >= 0, "open", "slip")
        self.walls = np.where(self.wetted, np.where(mesh.on_axis, "slip", walls), "")
        self._refuse_conflicts()
        for index in range(len(problem.quantity)):
            self.place_of_quantity(index)
        for index in range(len(problem.variable)):
            self.place_of_variable(index)

    def of(self, species: str) -> Self:
        """As one species sees it: with its own `problem`, `entry` and `conditions`."""
        if self.problem is self._scalars[species]:
            return self
        _ = self.through_flow, self.surface  # these belong to all species together
        view = copy(self)
        view.problem, view.species = self._scalars[species], species
        view.entry, view.conditions = self._entries[species], self._conditions_of(species)
        return view

    def cells(self, where: tuple[str, ...] | None, within: Formula | None, key: str) -> Indices:
        """The coarse cells in some groups whose midpoints satisfy a condition."""
        try:
            rows = self.mesh.select_cells(where) if where else np.arange(len(self.mesh.cells))
        except InputError as error:
            raise InputError(f"{key}.where: {error}") from error
        return self._within(self.mesh.cells, rows, within, key, "cell")

    def facets(self, where: tuple[str, ...], within: Formula | None, key: str) -> Indices:
        """Likewise for the rows of the boundary. Periodic sides and an axis are no boundary."""
        try:
            rows = self.mesh.select(where)
        except InputError as error:
            raise InputError(f"{key}.where: {error}") from error
        rows = rows[~self.levels.seams[rows]]
        if len(rows) and not len(rows := rows[~self.mesh.on_axis[rows]]):
            raise InputError(f"{key}.where: {', '.join(where)} is the axis, and so no boundary")
        if not len(rows):
            if where == ("all",) and within is None:
                return rows
            raise InputError(f"{key}.where: {', '.join(where)} is periodic, and so no boundary")
        return self._within(self.mesh.boundary, rows, within, key, "facet")

    def place_of_quantity(self, index: int) -> Place:
        """Without its wells."""
        quantity = self.problem.quantity[index]
        if self.wells_of(quantity):
            wells = {well.name for well in self.problem.well}
            others = tuple(name for name in quantity.where or () if name not in wells)
            if (others and quantity.of not in ("flux", "flow-rate")) or quantity.within:
                raise InputError(
                    f"quantity.{index}.where: names a well, which goes with no within, and with "
                    "boundary parts only in a flux or a flow-rate"
                )
            rows = self.facets(others, None, f"quantity.{index}") if others else np.zeros(0, int)
            return Place(rows, True)
        of_boundary = quantity.of if quantity.of in ("flux", "flow-rate", "force") else None
        return self._place(quantity, f"quantity.{index}", of_boundary)

    def wells_of(self, quantity: Quantity) -> list[int]:
        """Those that its `where` names. A well hides a part of the mesh with the same name."""
        return [
            k for k, well in enumerate(self.problem.well) if well.name in (quantity.where or ())
        ]

    def place_of_variable(self, index: int) -> Place:
        return self._place(self.problem.variable[index], f"variable.{index}", None)

    def _place(self, entry: Quantity | Variable, key: str, of_boundary: str | None) -> Place:
        """`of_boundary` is the kind of quantity that needs a boundary part, if it is one."""
        mesh, names = self.mesh, entry.where or ()
        sides = {name.casefold() for name in mesh.part_names()}
        regions = [name for name in names if mesh.has_region(name)]
        if not of_boundary and (both := [n for n in regions if n.casefold() in sides]):
            raise InputError(
                f"{key}.where: {both[0]!r} names both a boundary part and a group of cells. "
                "Give them names that differ, or select by within."
            )
        if not of_boundary and (regions or entry.where is None):
            return Place(self.cells(entry.where, entry.within, key), False)
        if cells := [name for name in regions if name.casefold() not in sides]:
            raise InputError(
                f"{key}.where: a {of_boundary} needs a boundary part, but {cells[0]!r} is cells"
            )
        try:
            rows = self.facets(entry.where or ("all",), entry.within, key)
        except InputError as error:
            known = (
                ", ".join(mesh.region_names()) if isinstance(error.__cause__, InputError) else ""
            )
            raise InputError(f"{error}{known and f'. The groups of cells are: {known}'}") from error
        if not len(rows):
            raise InputError(f"{key}: the domain is periodic all round, and has no boundary")
        return Place(rows, True)

    @cached_property
    def facet_measures(self) -> Floats:
        if self.mesh.is_plain:
            return np.asarray(np.linalg.norm(self.normals, axis=1))
        return self.mesh.simplices(self.mesh.boundary).measures

    @cached_property
    def through_flow(self) -> Mask:
        """Facets through which some flow passes, and up to which it is free of divergence."""
        is_free = (self.walls == "open") & (self.problem.flow.model is not None)
        stated = is_free if self.problem.flow.model == "darcy" else self.inlets | is_free
        return np.asarray(self.wetted & (stated | (self.crossed & (self.walls != "open"))))

    @cached_property
    def unconstrained(self) -> Mask:
        """The paper's open boundary, next to which the divergence is not constrained."""
        return np.asarray((self.walls == "open") & ~self.through_flow)

    @cached_property
    def crossed(self) -> Mask:
        """Facets that a given velocity crosses: the background, an inlet, a pattern or a jet."""
        problem, crossed = self.problem, np.zeros(len(self.entry), dtype=bool)
        wetted = np.flatnonzero(self.wetted)
        given: list[tuple[tuple[Field, ...] | None, Indices]]
        given = [(problem.flow.velocity, np.flatnonzero(self.wetted & ~self.spilled))]
        for index, entry in enumerate(problem.boundary):
            given.append((entry.velocity, np.flatnonzero(self.mover == index)))
        for index, one in enumerate(problem.actuator):
            rows = self.facets(one.where, one.within, f"actuator.{index}") if one.where else wetted
            given.append((one.velocity, rows))
        for velocity, rows in given:
            if velocity is not None and len(rows):
                crossed[rows] |= self._crossings.of(velocity, rows)
        return crossed & self.wetted

    @cached_property
    def spilled(self) -> Mask:
        """Walls that a flow from a file crosses only by its noise or its resolution."""
        velocity, rows = self.problem.flow.velocity, np.flatnonzero(self.wetted)
        if velocity is None or not len(rows):
            return np.zeros_like(self.wetted)
        return spilled_facets(self, rows, self._crossings.of(velocity, rows))

    @cached_property
    def surface(self) -> Surface:
        """The wetted boundary, followed by the surfaces of solids."""
        wetted = self.wetted
        outer = Surface(self.mesh.boundary[wetted], self.normals[wetted], self.walls[wetted])
        if self.fluid.all():
            return outer
        facets, cells = self.levels.interface(self.fluid)
        wall = "no-slip" if self.problem.control.walls == "no-slip" else "slip"
        inner = facets, self.levels.normals(facets, cells), np.full(len(cells), wall)
        return Surface(*map(np.concatenate, zip(outer, inner, strict=True)))

    def place_of(self, facets: Mask) -> str:
        """The first of these facets, for a message."""
        row = int(facets.argmax())
        names = [name for name in self.mesh.part_names()[1:] if row in self.mesh.select([name])]
        point = show_point(self.mesh.points[self.mesh.boundary[row]].mean(axis=0))
        return f"{names[0]}, at {point}" if names else f"the boundary at {point}"

    def _has_boundary(self, species: str) -> bool:
        """One that neither flows nor diffuses is out of the boundary's reach."""
        scalar = self._scalars[species]
        diffusions = [scalar.equation.diffusion, *(one.diffusion for one in scalar.material)]
        return scalar.equation.mobile or not all(d is None or is_zero(d) for d in diffusions)

    def _conditions_of(self, species: str) -> np.ndarray:
        is_held = self.problem.defaults == "paper" and self._has_boundary(species)
        stated = map(condition_of, self._scalars[species].boundary)
        kinds = np.array([*stated, "value" if is_held else "flux"], dtype="U8")
        found = np.where(self.mesh.on_axis, "flux", kinds[self._entries[species]])
        return np.where(self.levels.seams, "", found)

    def _where_any_has(self, *conditions: str) -> Mask:
        found = np.zeros(len(self.entry), dtype=bool)
        for name in self._mobile:
            found |= np.isin(self._conditions_of(name), conditions) & (self._entries[name] >= 0)
        return found

    def _apply_material(self, index: int) -> None:
        material = self.problem.material[index]
        self.material[self.cells(material.where, material.within, f"material.{index}")] = index

    def _apply_entry(self, index: int) -> None:
        entry = self.problem.boundary[index]
        if all(self._restates_the_axis(one.boundary[index]) for one in self._scalars.values()):
            return
        rows = self.facets(entry.where, entry.within, f"boundary.{index}")
        for name, scalar in self._scalars.items():
            if condition_of(scalar.boundary[index]) and self._has_boundary(name):
                self._entries[name][rows] = index
        if entry.pressure is not None:
            self.mover[rows], self._stated_walls[rows] = -1, entry.wall or "open"
            self.pressure_entry[rows] = index
            return
        if entry.velocity is not None or entry.wall not in (None, "open"):
            self.pressure_entry[rows] = -1
        if entry.velocity is not None:
            self.mover[rows], self._stated_walls[rows] = index, "no-slip"
        elif entry.wall is not None or entry.inflow is not None:
            self.mover[rows], self._stated_walls[rows] = -1, entry.wall or ""

    def _restates_the_axis(self, entry: Boundary) -> bool:
        """Whether an entry names only the axis, and says only that nothing crosses it."""
        is_insulated = condition_of(entry) in ("", "flux") and is_zero(as_field(entry.flux or 0.0))
        slips = entry.wall in (None, "slip") and entry.velocity is entry.pressure is None
        if self.mesh.axisymmetric and is_insulated and slips:
            with suppress(InputError):
                return bool(self.mesh.on_axis[self.mesh.select(entry.where)].all())
        return False

    def _within(
        self, simplices: Indices, rows: Indices, within: Formula | None, key: str, kind: str
    ) -> Indices:
        if within is None:
            return rows
        midpoints = self.mesh.points[simplices[rows]].mean(axis=1)
        if not (inside := self.sampler.at(within, midpoints)(0.0) != 0).any():
            raise InputError(
                f"{key}.within: {within.text!r} holds at the midpoint of no coarse {kind} there. "
                f"Those lie between {show_point(midpoints.min(axis=0))} and "
                f"{show_point(midpoints.max(axis=0))}; a part smaller than a {kind} needs a finer "
                "mesh."
            )
        return rows[inside]

    @cached_property
    def _crossings(self) -> Crossings:
        says, is_unsaid = self._where_any_has("value", "inflow"), self.entry < 0
        return Crossings(self.problem, self.levels, self.sampler, says, is_unsaid)

    def _refuse_conflicts(self) -> None:
        problem = self.problem
        if not self.fluid.any():
            raise InputError("material: every cell is solid, so nothing can flow")
        if problem.control.kind == "uniform" and not self.fluid.all():
            raise InputError("control.kind: a uniform control would move the solid materials too")
        if (dry := self.inlets & ~self.wetted).any():
            raise InputError(
                f"boundary.{self.entry[dry][0]}.inflow: nothing flows through a solid, as on "
                f"{self.place_of(dry)}"
            )
        if problem.defaults == "physical":
            is_open = (self.walls == "open") & (problem.control.kind != "actuators")
            for name in self._mobile:
                unsaid = (self._entries[name] < 0) & (is_open | self.through_flow | self.crossed)
                if unsaid.any():
                    raise InputError(
                        f"boundary: flow may cross {self.place_of(unsaid)}, so say what comes in "
                        f"there{f' of {name!r}' * bool(problem.species)}, with a [[boundary]] "
                        "entry that has inflow or value"
                    )


def condition_of(entry: object) -> str:
    """Which of CONDITIONS a boundary entry gives; nothing if it sets only a wall or a velocity."""
    return next((name for name in CONDITIONS if getattr(entry, name) is not None), "")
