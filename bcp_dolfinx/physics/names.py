"""The names of the built-in fields and inputs. Those with a blank cannot clash with a user's."""

CONTROL = "control"
"""The control of the flow."""
VELOCITY, PRESSURE = "whole velocity", "whole pressure"
"""At the nodes, from all that contributes to the flow."""
FLOW, FLOW_PRESSURE = "solved velocity", "solved pressure"
"""The unknowns of the momentum equation and of the constraint."""
OUTLET_PRESSURE = "outlet pressure"


def initial_of(species: str) -> str:
    return f"initial {species}"
