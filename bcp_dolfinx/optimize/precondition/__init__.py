"""Approximate inverses of the Gauss-Newton Hessian."""
