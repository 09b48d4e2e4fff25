"""The paper's Example 2 with diffusion 1 + x, and the misfit observed only where x > 1/2."""

import ufl

import bcp_dolfinx as bcp

example = bcp.load_problem("example2", {"mesh.degree": 2, "time.scheme": "damped"}, level=4)


def more_diffusion(s, phi):
    return s.x[0] * ufl.dot(ufl.grad(s.state), ufl.grad(phi)) * s.dx


def observed_misfit(s):
    misfit = s.state - s.field(example.cost.target)
    return 1e3 / 2 * ufl.conditional(s.x[0] > 0.5, misfit**2, 0) * s.dx


problem = example.replace(
    {"equation.term": more_diffusion, "cost.term": observed_misfit, "cost.tracking_weight": 0}
    | {"equation.source": example.equation.source, "solver.method": "auto"}
)

if __name__ == "__main__":
    print(bcp.solve(problem, output="results/observed_half", overwrite=True))
