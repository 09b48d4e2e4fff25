"""The terms that a problem's cost may have. Each function yields those that it asks for."""

from bcp_dolfinx.model.form_cost import user_costs
from bcp_dolfinx.model.misfit import misfits
from bcp_dolfinx.model.quantities import quantities

STATE_COSTS = (misfits, user_costs, quantities)
ALWAYS_REPORTED = ("control", "tracking", "terminal", "smoothness", "steadiness")
"""The summary has these parts even where they are zero."""
