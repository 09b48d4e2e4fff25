"""The memory of L-BFGS, in the compact form of Byrd, Nocedal and Schnabel.

A change y of the derivative is needed only through z = P⁻¹y and inner products, so a pair is two
primal vectors. The inverse Hessian takes a derivative g to `scale` P⁻¹g plus a combination of them.
"""

import numpy as np
from scipy.linalg import solve_triangular

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.optimize.methods.interfaces import Memory, Vector


class Pairs:
    _s: list[Vector]
    _z: list[Vector]
    _s_y: Floats
    """s_i·y_j for i ≤ j."""
    _z_y: Floats

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.clear()

    def __len__(self) -> int:
        return len(self._s)

    @property
    def vectors(self) -> list[Vector]:
        return [*self._s, *self._z]

    @property
    def scale(self) -> float:
        return float(self._s_y[-1, -1] / self._z_y[-1, -1])

    def weights(self, products: Floats) -> Floats:
        """Of `vectors`, from g paired with each of them. Several g may stand in columns."""
        s_g, z_g = np.split(products, 2)
        b = solve_triangular(self._s_y, s_g)
        middle = (np.diag(self._s_y) * b.T).T + self.scale * (self._z_y @ b - z_g)
        return np.concatenate([solve_triangular(self._s_y, middle, trans="T"), -self.scale * b])

    def joined_by(self, s: Vector, z: Vector) -> list[Vector]:
        return [*self._s, s, *self._z, z]

    def add(self, s: Vector, z: Vector, products: Floats, decrease: float) -> Indices:
        """Take y paired with `joined_by(s, z)`, and return the places of those that are kept.

        `decrease` is what the slope promised for the step s.
        """
        vectors, count = self.joined_by(s, z), len(self)
        s_y, z_y = np.split(products, 2)
        kept = np.arange(count + 1)
        # A pair without positive curvature would make the inverse Hessian indefinite.
        usable = s_y[-1] > 1e-8 * decrease and z_y[-1] > 0
        kept = kept[-self._capacity :] if usable else kept[:-1]
        self._s_y, self._z_y = np.pad(self._s_y, (0, 1)), np.pad(self._z_y, (0, 1))
        self._s_y[:, -1] = s_y
        self._z_y[:, -1] = self._z_y[-1] = z_y
        self._s_y, self._z_y = self._s_y[np.ix_(kept, kept)], self._z_y[np.ix_(kept, kept)]
        self._s = [vectors[i] for i in kept]
        self._z = [vectors[count + 1 + i] for i in kept]
        return np.concatenate([kept, count + 1 + kept])

    def clear(self) -> None:
        self._s, self._z = [], []
        self._s_y, self._z_y = np.zeros((0, 0)), np.zeros((0, 0))

    def save(self, memory: Memory) -> Memory:
        memory.values |= {"s_y": self._s_y.tolist(), "z_y": self._z_y.tolist()}
        for i, (s, z) in enumerate(zip(self._s, self._z, strict=True)):
            memory.vectors |= {f"s{i}": s, f"z{i}": z}
        return memory

    def restore(self, memory: Memory) -> None:
        if kept := range(len(memory.values["s_y"]))[-self._capacity :]:
            self._s = [memory.vectors[f"s{i}"] for i in kept]
            self._z = [memory.vectors[f"z{i}"] for i in kept]
            self._s_y = np.array(memory.values["s_y"])[np.ix_(kept, kept)]
            self._z_y = np.array(memory.values["z_y"])[np.ix_(kept, kept)]
