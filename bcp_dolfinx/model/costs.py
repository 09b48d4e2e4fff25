"""The functionals that a problem may have. Each function yields those that it asks for."""

from bcp_dolfinx.model.form_functional import user_costs
from bcp_dolfinx.model.misfit import misfits
from bcp_dolfinx.model.quantities import quantities

FUNCTIONALS = [misfits, user_costs, quantities]

ALWAYS_REPORTED = ("control", "tracking", "terminal", "smoothness", "steadiness")
"""The summary has these parts of the cost even where they are zero."""
