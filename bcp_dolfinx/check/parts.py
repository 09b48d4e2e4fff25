"""The data inside a source or a flux that depends on the state, as supplies to be audited."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import FormTerm
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.given import Supply
from bcp_dolfinx.physics.terms.responses import responses


def sampled_parts(discrete: DiscreteProblem) -> Iterator[Supply]:
    s = discrete.symbols
    for response in responses(discrete.domain):
        for part in response.sampled_parts(s):
            form = response.symbol(s, part, False) * s.assembler.test * response.measure(s)
            loads = partial(_loads, discrete, FormTerm(s, form))
            key = f"the part {part.text!r} of {response.key}"
            yield Supply(key, part, response.rows, response.is_flux, loads)


def _loads(discrete: DiscreteProblem, term: FormTerm, ticks: range) -> Floats:
    rows = np.zeros((len(ticks), len(discrete.part)))
    at = discrete.equation.at_rest(rows[0].copy())
    for tick, row in zip(ticks, rows, strict=True):
        term.add_residual(at._replace(time=discrete.clock.time(tick)), 1.0, row)
    return rows
