"""Transfer through the boundary to an ambient value."""

from bcp_dolfinx.physics.facet_data import on_facets
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.forms import Expression


def heat_transfer(s: Symbols, phi: Expression, given: Context) -> Entries:
    for part in boundary_parts(s.domain):
        if part.entry >= 0 and (entry := s.problem.boundary[part.entry]).transfer is not None:
            transfer, ambient = (
                on_facets(s, f or 0.0, part.rows) for f in (entry.transfer, entry.ambient)
            )
            form = transfer * (s.state - ambient) * phi * s.assembler.ds(part.rows)
            yield Entry(
                "boundary",
                form,
                facets=part.rows,
                is_bounded=not s.reads_fields(entry.transfer) and not s.reads_fields(entry.ambient),
            )
