"""A small dense objective with a known minimiser, for the methods alone."""

from types import SimpleNamespace

import numpy as np


class LeastSquares:
    """½ x·M x + ½ |A x - b|², with M as the inner product."""

    metric = None
    is_least_squares = True
    size = 8

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        root = random.normal(size=(self.size, self.size))
        self.mass = np.eye(self.size) + root @ root.T
        self._matrix, self._target = 3 * random.normal(size=(5, self.size)), random.normal(size=5)
        self._hessian = self.mass + self._matrix.T @ self._matrix
        self.minimiser = np.linalg.solve(self._hessian, self._matrix.T @ self._target)

    def evaluate(self, x):
        cost = (x @ self.mass @ x + np.sum((self._matrix @ x - self._target) ** 2)) / 2
        return SimpleNamespace(control=x, cost=cost, stable=True)

    def gradient(self, point):
        dual = self._hessian @ point.control - self._matrix.T @ self._target
        return self.riesz(dual), dual

    def gauss_newton(self, point, w):
        return self._hessian @ w

    def curvature(self, point, w):
        return w @ self._hessian @ w

    def riesz(self, dual):
        return np.linalg.solve(self.mass, dual)

    def dots(self, dual, primals):
        return np.array(primals) @ dual

    def combine(self, *terms, out=None):
        out = np.empty(self.size) if out is None else out
        out[:] = sum(weight * vector for weight, vector in terms)
        return out
