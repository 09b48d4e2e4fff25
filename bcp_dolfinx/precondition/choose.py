from bcp_dolfinx.optimize.interfaces import PlainMetric


def choose_preconditioner(model, notify):
    return PlainMetric(model.objective)
