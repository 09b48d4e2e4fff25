"""The equation of one species: Σ terms = load."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import Field, Instant, rate_of
from bcp_dolfinx.engine.term import MatrixTerm
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics import steady
from bcp_dolfinx.physics.darcy.law import HEAD
from bcp_dolfinx.physics.form_term import as_term
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms import TERMS
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entry
from bcp_dolfinx.physics.terms.sources import field_sources
from bcp_dolfinx.physics.terms.stabilisation import stabilisation
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.space.patterns import SCALAR

# Dispersion alone has no rate at rest. Steps in pseudo-time that are too long soon shorten.
_LEAST_RATE = 1e-15


class Equation(Unknown):
    """Collective in space."""

    def __init__(self, symbols: Symbols, given: Context) -> None:
        self.symbols, self.operators, self.name = symbols, symbols.operators, symbols.name
        self.domain, self.problem = symbols.domain, symbols.problem
        self.coefficients, self.data, self.exchange = given.coefficients, given.data, given.exchange
        self.unknowns = self.operators.unknowns.without(given.data.fixed)
        self.has_kinks = given.kinetics.is_stiff
        self.is_carried = given.fluxes is not None and given.coefficients.is_mobile
        self.entries = self._entries(given)

    def _entries(self, given: Context) -> list[Entry]:
        with (symbols := self.symbols).deferring_faults():
            phi = symbols.assembler.test
            written = [entry for write in TERMS for entry in write(symbols, phi, given)]
            written = [one._replace(instant=self._instant(one.instant)) for one in written]
            written += stabilisation(symbols, phi, given, written)
            return [
                entry._replace(term=as_term(symbols, entry.term), strong=None)
                for entry in written
                if entry.term is not None
            ]

    @cached_property
    def field(self) -> Field:
        data, terms = self.data, [(entry.term, entry.instant) for entry in self.entries]
        layout = SCALAR, len(self.unknowns), self.symbols.clock
        prescribed = np.flatnonzero(data.fixed), data.boundary_input
        load = data.loads.row if data.supplies else None
        return Field(self.name, *layout, terms, *prescribed, data.initial_input, load)

    def at_rest(self, state: Floats, time: float = 0.0) -> Moment:
        return self.symbols.at_rest({self.name: state}, time)

    def is_nonlinear(self, entry: Entry) -> bool:
        """Whether the derivative of a term by this species depends on any species."""
        sources, species = self.symbols.sources, self.symbols.species
        reads = entry.term.reads
        if any(self.name in sources(name) for name in reads - {self.name}):
            return True
        slopes = (entry.term.derivative_reads(n) for n in reads & {self.name, rate_of(self.name)})
        return any(not sources(*names).isdisjoint(species) for names in slopes)

    @cached_property
    def has_nonlinear_term(self) -> bool:
        return any(map(self.is_nonlinear, self.entries))

    def response(self, at: Moment, entries: Iterable[Entry]) -> Floats:
        """The derivative of some terms when a constant is added to the state."""
        found, ones = np.zeros(len(self.unknowns)), np.ones(len(self.unknowns))
        system = at.span.system
        for term in (entry.term for entry in entries):
            for name in sorted(name for name in term.reads if self.name in system.sources(name)):
                slope = system.inputs[name].slope(at, self.name) if system.is_input(name) else 1.0
                term.add_tangent(at, name, slope * ones, 1.0, found)
        return found

    @cached_property
    def mass_matrix(self) -> sp.csr_array:
        return self._at_start([entry for entry in self.entries if entry.role == "storage"], 1.0)

    def capacities(self, at: Moment) -> Floats:
        """∫ c φ: pairs with a state to give its amount."""
        if not self.coefficients.capacity.changes:
            return self._constant_capacities
        found = np.zeros(len(self.unknowns))
        at = at.but({rate_of(self.name): found + 1})
        for entry in self.entries:
            if entry.role == "storage":
                entry.term.add_residual(at, 1.0, found)
        return found

    @cached_property
    def _constant_capacities(self) -> Floats:
        return np.asarray(self.mass_matrix.sum(axis=0))

    @cached_property
    def diffusion_matrix(self) -> sp.csr_array:
        sources = self.symbols.sources
        at_rest = [e for e in self.entries if sources(*e.term.reads).isdisjoint((VELOCITY, HEAD))]
        linear = [e for e in at_rest if e.role == "boundary" and not self.is_nonlinear(e)]
        matrix = self._at_start([e for e in at_rest if e.role == "transport"] + linear, 0.0)
        return sp.csr_array((matrix + matrix.T) / 2)

    def velocity_matrix(self, state: Floats) -> sp.csr_array:
        """C with C w = c w·∇y, as the equation has it."""
        terms = [entry.term for entry in self.entries if VELOCITY in entry.term.reads]
        first, *rest = (term.matrix(self.at_rest(state), VELOCITY) for term in terms)
        return sp.csr_array(sum(rest, first))

    @cached_property
    def matrix_key(self) -> Hashable:  # type: ignore[override]
        """Its coefficients and kinds of condition, unless some other term enters its matrix."""
        given, own = self.coefficients, {self.name, rate_of(self.name)}
        others = any(not entry.is_bounded and entry.term.reads & own for entry in self.entries)
        if self.has_nonlinear_term or others or any(field_sources(self.symbols)):
            return None
        coefficients = [
            (value, cells.tobytes())
            for one in (given.capacity, given.diffusion, given.reaction, *given.dispersivities)
            for value, cells in one.pieces.values()
        ]
        transfers = tuple(entry.transfer for entry in self.problem.boundary)
        conditions = self.domain.conditions.tobytes(), transfers, self.domain.entry.tobytes()
        return *coefficients, *conditions, self.is_carried, self.problem.equation.stabilisation

    @cached_property
    def slowest_rate(self) -> float:  # type: ignore[override]
        least = self.coefficients.diffusivities.min(initial=np.inf)
        width = np.linalg.norm(np.ptp(self.domain.mesh.bounds, axis=0))
        rate = float(self.operators.grid.space.allreduce(least, MPI.MIN) / width**2)
        return rate or (_LEAST_RATE if self.coefficients.dispersivities else np.inf)

    def losses(self, at: Moment) -> Floats:
        found = np.zeros(len(self.unknowns))
        for entry in self.entries:
            if entry.role in ("source", "boundary"):
                entry.term.add_residual(at, 1.0, found)
        return found

    def may_grow(self) -> bool:
        own = [entry for entry in self.entries if self.name in entry.term.reads]
        return not all(entry.is_bounded for entry in own) or self.growth({}) > 0

    def growth(self, named: dict[str, Floats]) -> float:
        at, hats = self.symbols.at_rest(named), self.operators.part.prolongation
        gains = -self.response(at, (entry for entry in self.entries if entry.role != "transport"))
        rates = (gains @ hats) / (self.capacities(at) @ hats)
        return float(self.operators.grid.max_in_space(rates[np.isfinite(rates)].max(initial=0)))

    def singularity_test(self) -> Callable[[sp.csr_array], bool] | None:
        return self._stagnation_test

    @cached_property
    def _stagnation_test(self) -> Callable[[sp.csr_array], bool] | None:
        return steady.stagnation_test(self) if self.problem.time.steady else None

    def _instant(self, wanted: Instant) -> Instant:
        rule = self.symbols.clock.rule
        is_kept = (
            rule.is_explicit if wanted == "start" else not (rule.is_explicit or rule.is_steady)
        )
        return wanted if is_kept else "stage"

    def _at_start(self, entries: Iterable[Entry], shift: float) -> sp.csr_array:
        size, varying = len(self.unknowns), []
        matrix = sp.csr_array((size, size))
        for term in (entry.term for entry in entries):
            if isinstance(term, MatrixTerm):
                matrix = matrix + term.matrices.get(self.name, 0)
                matrix = matrix + shift * term.matrices.get(rate_of(self.name), 0)
            elif term.reads & {self.name, rate_of(self.name)}:
                varying.append(term)
        if varying:
            pattern, at = self.operators.pattern, self.symbols.at_rest()
            values = np.zeros(len(pattern))
            for term in varying:
                term.add_jacobian(at, self.name, shift, pattern, values)
            matrix = matrix + pattern.matrix(values)
        return sp.csr_array(matrix)
