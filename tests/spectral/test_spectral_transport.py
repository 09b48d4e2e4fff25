"""The transforms, the operator and its exponential, against dense matrices and exact solutions."""

import numpy as np
import pytest
import scipy.linalg

from bcp_dolfinx.spectral import box as boxes
from bcp_dolfinx.spectral.box import Axis, Box
from bcp_dolfinx.spectral.exponential import TOLERANCE, Transport, _rung
from bcp_dolfinx.spectral.transport import Layout

# Between them, these lines take every radix, every leaf, and the matrix product.
GRIDS = [
    ((8, 12), "pp"),
    ((22, 14), "wp"),
    ((2, 2), "wp"),
    ((6, 10, 4), "wpw"),
    ((4, 6, 18), "ppp"),
    ((48, 4), "ww"),
    ((4, 256), "pp"),
    ((64, 32), "pp"),
]


def box_of(gaps, kinds):
    sides = enumerate(zip(gaps, kinds, strict=True))
    return Box([Axis(-0.2, 1 + 0.3 * k, count, kind == "p") for k, (count, kind) in sides])


def random_flow(box, rng):
    """Along the walls, but with a divergence."""
    noise = rng.normal(size=(box.dimension, box.size))
    return np.array([box.values(box.modes(row, k), k) for k, row in enumerate(noise)])


def derivative(box, values, k, parity, order=1):
    """By NumPy's FFT of the mirrored function."""
    axis, lines = box.axes[k], np.moveaxis(values.reshape(box.shape), k, -1)
    if not axis.is_periodic:
        lines = np.concatenate([lines, parity * lines[..., -2:0:-1]], axis=-1)
    numbers = 2j * np.pi * np.fft.fftfreq(lines.shape[-1], axis.spacing)
    found = np.fft.ifft(numbers**order * np.fft.fft(lines)).real[..., : axis.nodes]
    return np.moveaxis(found, -1, k).ravel()


@pytest.mark.parametrize("grid", GRIDS)
def test_the_operator_is_its_formula(grid):
    box, rng = box_of(*grid), np.random.default_rng(0)
    u, (y, a) = random_flow(box, rng), rng.normal(size=(2, box.size))
    wanted = -a * y
    for k, part in enumerate(u):
        carried = derivative(box, part * y, k, -1) + part * derivative(box, y, k, 1)
        wanted += 0.01 * derivative(box, y, k, 1, order=2) - carried / 2
    found = Transport(Layout(box), u, 0.01, a).apply(y)
    assert found == pytest.approx(wanted, abs=1e-12 * abs(wanted).max())


@pytest.mark.parametrize("longest", [0, 1000])
@pytest.mark.parametrize("grid", GRIDS[:5])
def test_modes_are_orthonormal_and_make_the_gradient_diagonal(grid, longest, monkeypatch):
    monkeypatch.setattr(boxes, "LONGEST_PRODUCT", longest)
    box = box_of(*grid)
    y = np.random.default_rng(1).normal(size=box.size)
    modes = box.modes(y)
    assert modes @ modes == pytest.approx(box.weights @ y**2)
    assert box.values(modes) == pytest.approx(y)
    y = box.values(modes := modes * (box.fineness < 1))
    for k, numbers in enumerate(box.wavenumbers):
        assert box.values(numbers * modes, k) == pytest.approx(derivative(box, y, k, 1), abs=1e-11)


def test_a_series_is_evaluated_on_a_finer_grid():
    coarse, fine = box_of((6, 8), "pw"), box_of((14, 12), "pw")

    def waves(box, along_y):
        x, y = (box.points + 0.2).T
        return (1 + np.sin(4 * np.pi * x + 1)) * along_y(3 * np.pi * y / 1.3)

    for component, along_y in ((None, np.cos), (0, np.cos), (1, np.sin)):
        found = coarse.series(waves(coarse, along_y), [*map(np.unique, fine.points.T)], component)
        found = found.ravel()
        assert found == pytest.approx(waves(fine, along_y), abs=1e-12)


@pytest.mark.parametrize(
    ("grid", "speed", "diffusion", "steps"),
    [
        (0, 1, 0, 1),
        (0, 0.3, 1e-3, 4),
        (0, 40, 0, 3),
        (2, 1, 0.1, 2),
        (3, 10, 0.01, 3),
        (0, 5, 3, 4),
    ],
)
def test_steps_and_their_derivatives(grid, speed, diffusion, steps):
    """The reference is SciPy's exponential of the dense matrix, and its Fréchet derivative."""
    box, rng, dt = box_of(*GRIDS[grid]), np.random.default_rng(2), 0.1
    layout, u, w = Layout(box), speed * random_flow(box, rng), random_flow(box, rng)
    y, f, z, g, a = rng.normal(size=(5, box.size))
    varies = box.dimension == 3
    transport = Transport(layout, u, diffusion * (1 + a**2) if varies else diffusion, a * varies)

    def dense(operator, source):
        columns = [*map(operator.apply, np.eye(box.size)), source]
        return steps * dt * np.pad(np.transpose(columns), [(0, 1), (0, 0)])

    exact, slope = scipy.linalg.expm_frechet(
        dense(transport, f), dense(Transport(layout, w, 0.0, 0.0), g)
    )
    states, changes, duals = rng.normal(size=(3, steps, box.size))
    transport.advance(dt, y, f, states)
    assert states[-1] == pytest.approx((exact @ np.r_[y, 1])[:-1], abs=30 * TOLERANCE)
    transport.tangent(dt, (y, f), (z, g, w), changes)
    assert changes[-1] == pytest.approx((exact @ np.r_[z, 0] + slope @ np.r_[y, 1])[:-1], abs=1e-4)
    pairs = zip(transport.adjoint(dt, (y, f), duals), (z, g, w), strict=True)
    assert sum(np.vdot(*pair) for pair in pairs) == pytest.approx(np.vdot(duals, changes), 1e-11)


@pytest.mark.parametrize("grid", GRIDS[:5])
def test_any_flow_keeps_the_variance(grid):
    box, rng = box_of(*grid), np.random.default_rng(3)
    y, out = rng.normal(size=box.size), np.empty((3, box.size))
    Transport(Layout(box), 30 * random_flow(box, rng), 0.0, 0.0).advance(0.2, y, None, out)
    assert out**2 @ box.weights == pytest.approx(y**2 @ box.weights, rel=1e-8)
    assert abs(out[-1] - y).max() > 0.1


def test_the_state_hardly_jumps_between_two_rungs():
    box, dt = box_of((16, 16), "pp"), 0.05
    x, y = 2 * np.pi * box.points.T
    layout, u, out = Layout(box), np.array([np.sin(y / 1.3), np.sin(x)]), np.empty((2, 1, box.size))
    turned = dt * Transport(layout, u, 1e-3, 0.0).frequency
    u *= _rung(turned) / turned
    slow, fast = (Transport(layout, (1 + side) * u, 1e-3, 0.0) for side in (-1e-13, 1e-13))
    assert slow.plan(dt, 1).polynomial is not fast.plan(dt, 1).polynomial
    slow.advance(dt, np.sin(x), None, out[0]), fast.advance(dt, np.sin(x), None, out[1])
    assert abs(out[0] - out[1]).max() < TOLERANCE


@pytest.mark.parametrize("speed", [1e9, np.inf, np.nan])
def test_an_absurd_flow_gives_nan_at_once_and_leaves_no_trace(speed):
    box = box_of((6, 6), "pw")
    layout, out, ones = Layout(box), np.empty((2, box.size)), np.ones((2, box.size))
    Transport(layout, speed * ones, 0.0, 0.0).advance(0.1, ones[0], None, out)
    assert np.isnan(out).all()
    still = Transport(layout, 0 * ones, 1.0, 0.0)
    still.advance(0.1, np.nan * ones[0], None, out)
    still.advance(0.1, ones[0], None, out)
    assert out == pytest.approx(1)
