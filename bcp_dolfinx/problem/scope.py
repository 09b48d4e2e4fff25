"""The words that a problem's formulas may use."""

from collections.abc import Mapping, Sequence
from copy import copy

from .formula import Formula
from .vocabulary import STATE


class Scope:
    """The context in which the tables are validated.

    Attributes:
        species: their names; empty for a problem of one unnamed state.
        names: maps each word for a field or a variable to its name.
    """

    def __init__(
        self,
        parameters: Mapping[str, float],
        species: Sequence[str] = (),
        variables: Sequence[str] = (),
    ) -> None:
        self.parameters, self.variables = parameters, frozenset(variables)
        self.species = dict.fromkeys(species).keys()  # an ordered set
        self.names = {name: name for name in (*species, *variables)}
        if len(species) == 1:
            self.names[STATE] = species[0]

    def with_parameters(self, parameters: Mapping[str, float]) -> "Scope":
        other = copy(self)
        other.parameters = parameters
        return other

    def formula(self, text: str) -> Formula:
        return Formula(text, self.parameters, self.names)
