"""The data inside a source or a flux that depends on the state, as supplies to be audited."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.data import Supply
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.sources import field_sources


def sampled_parts(discrete: DiscreteProblem, s: Symbols) -> Iterator[Supply]:
    for source in field_sources(s):
        for part in source.sampled_parts(s):
            form = source.symbol(s, part, False) * s.assembler.test * source.measure(s)
            loads = partial(_loads, discrete, FormTerm(s, form))
            key = f"the part {part.text!r} of {source.key}"
            yield Supply(key, part, source.rows, source.is_flux, loads)


def _loads(discrete: DiscreteProblem, term: FormTerm, substeps: range) -> Floats:
    rows = np.zeros((len(substeps), len(discrete.part)))
    for substep, row in zip(substeps, rows, strict=True):
        term.add_residual(discrete.symbols.at_rest(time=discrete.clock.time(substep)), 1.0, row)
    return rows
