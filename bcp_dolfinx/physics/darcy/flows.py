"""A Darcy flow in the place of all other flows."""

from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.physics.darcy.aquifer import Aquifer
from bcp_dolfinx.physics.flow.assembly import Flows


class DarcyFlows(Flows):
    """The flows of a problem that has no other. Its control's `space` is empty."""

    def __init__(self, aquifer: Aquifer, space: ControlSpace) -> None:
        self.aquifer, self.space, self.doubts = aquifer, space, []
        self.fields, self.unknowns = aquifer.fields, aquifer.unknowns
        self.model, self.background, self.is_relative = None, None, False
