"""The derivatives of a block's terms by all that its own matrix does not cover.

They come in three kinds, by how long the adjoint can put them off. Those by the block's own
earlier rows are needed for the next substep, and those by other fields within the step. Those by
the controls can wait until the next time group has been served.
"""

from collections.abc import Iterable, Sequence
from itertools import batched, groupby

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.jacobian import Layout, Placed
from bcp_dolfinx.engine.rules import Substep
from bcp_dolfinx.engine.system import STEP_TIME, TIME, Instant
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.runtime.series import BLOCK

type _Reads = dict[Instant, list[tuple[Term, slice, str]]]


class Couplings:
    def __init__(self, index: int, layout: Layout, explicit: Sequence[Placed]) -> None:
        self._index, self._unknown = index, layout.names
        self._stepping, system, own = layout.fields[-1].stepping, layout.system, layout.with_rates
        self._own: _Reads = {}
        self._fields: _Reads = {}
        self._controls: _Reads = {}
        for term, _, rows, instant in [*explicit, *layout.linear, *layout.nonlinear]:
            for name in sorted(term.reads):
                sources = system.sources(name) - {TIME, STEP_TIME}
                if not sources or (instant == "stage" and sources <= own):
                    continue
                kind = self._fields if system.reads_fields(name) else self._controls
                kind = self._own if sources & own else kind
                kind.setdefault(instant, []).append((term, rows, name))

    def prepare_tangent(self, span: Span, tangents: Tangents) -> None:
        """Each row of the tangent gets the load that the controls' change gives it."""
        rows, first = tangents.rows.blocks[self._index]
        for step in span.steps:
            for substep in self._stepping.of_step(step):
                (out := rows[substep.number - first]).fill(0)
                self._subtract(self._controls, span, substep, tangents, out)

    def subtract_tangent(
        self, span: Span, substep: Substep, tangents: Tangents, out: Floats
    ) -> None:
        """What the fields' change takes from that load."""
        self._subtract(self._own, span, substep, tangents, out)
        self._subtract(self._fields, span, substep, tangents, out)

    def add_own_duals(self, span: Span, substep: Substep, p: Floats, duals: Duals) -> None:
        for instant, reads in self._own.items():
            at = self._moment(span, substep, instant)
            for term, rows, name in reads:
                term.add_transposed(at, name, p[rows], -1.0, duals.of(at, name))
        duals.flush_fields()

    def add_field_duals(self, span: Span, step: int, duals: Duals) -> None:
        if self._fields:
            self._add_duals(self._fields, span, [step], duals)
        duals.flush_fields()

    def add_control_duals(self, span: Span, steps: Iterable[int], duals: Duals) -> None:
        self._add_duals(self._controls, span, list(steps), duals)

    def _subtract(
        self, kind: _Reads, span: Span, substep: Substep, tangents: Tangents, out: Floats
    ) -> None:
        for instant, reads in kind.items():
            at = self._moment(span, substep, instant)
            for term, rows, name in reads:
                if (change := tangents.of(at, name)) is not None:
                    term.add_tangent(at, name, change, -1.0, out[rows])

    def _add_duals(self, kind: _Reads, span: Span, steps: Sequence[int], duals: Duals) -> None:
        adjoints, first = duals.rows.blocks[self._index]
        for instant, reads in kind.items():
            names = span.system.sources(*(name for _, _, name in reads))
            substeps = (one for step in steps for one in self._stepping.of_step(step))
            moments = (self._moment(span, substep, instant) for substep in substeps)
            for _, alike in groupby(moments, lambda at, names=names: at.versions(names)):  # type: ignore[misc]
                for some in batched(alike, BLOCK):
                    for term, rows, name in reads:
                        pairs = [(at, adjoints[at.substep.number - first, rows]) for at in some]
                        term.add_transposed_sum(name, pairs, -1.0, duals.of(some[0], name))

    def _moment(self, span: Span, substep: Substep, instant: Instant) -> Moment:
        at = span.during(substep, instant)
        at.unknown = self._unknown
        return at
