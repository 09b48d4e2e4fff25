"""UFL forms, operators, time schemes, and the state, adjoint and sensitivity sweeps."""
