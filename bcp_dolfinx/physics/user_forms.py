"""Users' own UFL: the symbols that they get, and the checks on what they return."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import check_arities, compute_form_data
from ufl.domain import extract_domains

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.errors import BcpError, InputError
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field, Formula, PythonData, variable_names
from bcp_dolfinx.space.assembler import expanded

# Our own numbers of parts begin here, so that a tag of the mesh is not mistaken for one.
_FIRST_ID = 1 << 30


class _NamedMeasure:
    """A UFL measure that also takes the names of parts: `s.ds("inlet")`."""

    def __init__(self, kind: str, mesh: Any, entities: Callable[[tuple[str, ...]], Indices]):
        self._kind, self._mesh, self._entities = kind, mesh, entities
        self._ids: dict[tuple[str, ...], int] = {}
        self._parts: list[tuple[int, Indices]] = []  # DOLFINx wants one list for a whole form

    def __call__(
        self, *names: Any, subdomain_id: Any = "everywhere", **options: Any
    ) -> ufl.Measure:
        given = [name for some in (*names, subdomain_id) for name in np.atleast_1d(some)]
        key = tuple(str(name) for name in given if name != "everywhere")
        if key not in self._ids:
            self._parts.append((_FIRST_ID + len(self._parts), self._entities(key)))
            self._ids[key] = self._parts[-1][0]
        part = {"subdomain_data": self._parts, "subdomain_id": self._ids[key]}
        measure = ufl.Measure(self._kind, domain=self._mesh, **part)
        return measure(**options) if options else measure

    def adopted(self, integral: ufl.Integral) -> ufl.Integral:
        """One over `ufl.ds(2)` becomes one over `s.ds(2)`. DOLFINx would take it to be empty."""
        data, part = integral.subdomain_data(), integral.subdomain_id()
        if part in self._ids.values() or part == "everywhere":
            return integral
        if data is not None and data is not self._parts:
            raise InputError(
                "subdomain_data belongs to another mesh than the solver's own. Give the tags as "
                f"mesh.facet_tags or mesh.cell_tags, and write s.{self._kind}({part})."
            )
        return integral.reconstruct(
            subdomain_data=self._parts, subdomain_id=self(part).subdomain_id()
        )

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self()


class _Variables(dict[str, Any]):
    """Each is interpolated at the nodes when a term first asks for it."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols

    def __missing__(self, name: str) -> Any:
        if name not in (names := variable_names(self._symbols.problem)):
            raise InputError(f"s.variables has no {name!r}, but {', '.join(names) or 'none'}")
        self[name] = self._symbols.on_nodes(Formula(name, names=names))
        return self[name]


class UserSymbols:
    """The `s` of a user's term."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols, on, domain = symbols, symbols.assembler, symbols.operators.domain
        self.state, self.velocity = symbols.state, symbols.velocity
        self.x, self.t = symbols.x, symbols.t
        self.fields = {name: symbols.functions[name] for name in symbols.species}
        self.variables = _Variables(symbols)

        def cells(names: tuple[str, ...]) -> Indices:
            return on.cell_entities(domain.cells(names, None, "s.dx"))

        def facets(names: tuple[str, ...]) -> Indices:
            return on.facet_entities(domain.facets(names or ("all",), None, "s.ds"))

        self.dx, self.ds = _NamedMeasure("dx", on.mesh, cells), _NamedMeasure("ds", on.mesh, facets)

    def field(self, value: Any) -> Any:
        """The interpolant of a formula, a callable, a Function, or a field of the problem."""
        if isinstance(value, str | int | float):
            problem = self._symbols.problem
            names = *self._symbols.species, *variable_names(problem)
            value = Formula(value, problem.parameters, names)
        elif hasattr(value, "function_space"):
            from bcp_dolfinx.mesh.from_dolfinx import gather_function

            evaluate, d = gather_function(value), self._symbols.operators.dimension
            value = PythonData(lambda x: evaluate(x[:d].T, 0))
        return self._symbols.on_nodes(value if isinstance(value, Field) else PythonData(value))


def user_form(symbols: Symbols, key: str, term: Callable[..., Any], *phi: Any) -> ufl.Form:
    """What `term(s, *phi)` returns, once it is known to be a form that can run."""
    try:
        form = term(s := UserSymbols(symbols), *phi)
        _check(symbols, form, phi)
        measures = {"cell": s.dx, "exterior_facet": s.ds}
        form = ufl.Form([measures[one.integral_type()].adopted(one) for one in form.integrals()])
    except (Exception, check_arities.ArityMismatch) as error:
        cause = error if isinstance(error, BcpError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{key}: {cause}") from error
    return expanded(form)


def _check(symbols: Symbols, form: Any, phi: tuple[Any, ...]) -> None:
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"must return a UFL form, not {type(form).__name__}; multiply by s.dx or s.ds"
        )
    ours = symbols.assembler.mesh.ufl_domain()
    meshes = [*form.ufl_domains(), *(constant.ufl_domain() for constant in form.constants())]
    meshes += [mesh for part in form.integrals() for mesh in extract_domains(part.integrand())]
    if any(mesh != ours for mesh in meshes):
        raise InputError(
            "the form is on another mesh than the solver's own. Build it from s.state, "
            "s.velocity, s.x, s.t, s.field(...), numbers, s.dx and s.ds."
        )
    if form.arguments() != phi and not form.empty():
        wanted = "1, linear in phi, with s.state as the unknown" if phi else "0, with no phi"
        raise InputError(f"the form has rank {len(form.arguments())}, but needs rank {wanted}")
    if {part.integral_type() for part in form.integrals()} - {"cell", "exterior_facet"}:
        raise InputError("only integrals over cells and the boundary are supported: s.dx and s.ds")
    compute_form_data(form)  # refuses a form that is not linear in phi
