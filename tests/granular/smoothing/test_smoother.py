import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from granular.smoothing.bandwidths import edge_findings, grid
from granular.smoothing.kernels import Kernel
from granular.smoothing.smoother import Degree, Side, smooth, variance


def plain_weights(target, exposure, bandwidth, kernel, degree, side=Side.BOTH):
    """What each cell's value counts at the target, by weighted least squares."""
    offsets = np.arange(len(exposure)) - target
    allowed = {Side.BOTH: True, Side.LEFT: offsets < 0, Side.RIGHT: offsets > 0}[side]
    used = (np.abs(offsets) < bandwidth) & (exposure > 0) & allowed
    weights = np.zeros(len(exposure))
    if used.any():
        root = np.sqrt((1 - (offsets[used] / bandwidth) ** 2) ** kernel.power * exposure[used])
        terms = 2 if degree is Degree.LOCAL_LINEAR and used.sum() > 1 else 1
        design = np.vander(offsets[used], terms, increasing=True) * root[:, None]
        weights[used] = np.linalg.pinv(design)[0] * root / exposure[used]
    return weights


@pytest.mark.parametrize("side", Side)
@pytest.mark.parametrize("degree", Degree)
@pytest.mark.parametrize("bandwidth", [0.5, 1, 2.5, 40, 150.5, 5000])
def test_smoother_is_weighted_least_squares(bandwidth, degree, side):
    rng = np.random.default_rng(1)
    exposure = np.geomspace(1e6, 1, 600) * (rng.random(600) < 0.8)
    exposure[200:560] = 0
    values = exposure * rng.random(600)
    settings = Kernel.EPANECHNIKOV, degree, side
    fit = smooth(values, exposure, [3, bandwidth], *settings)
    targets = [0, 1, 2, 100, 199, 230, 347, 349, 380, 411, 560, 597, 598, 599]
    weights = np.array([plain_weights(t, exposure, bandwidth, *settings) for t in targets])
    assert_allclose(fit.rates[1, targets], weights @ values, rtol=1e-5, atol=1e-9)
    exposed = exposure[targets] > 0
    own = weights[np.arange(len(targets)), targets]
    assert_allclose(fit.self_weights[1, targets][exposed], own[exposed], rtol=1e-5)


@pytest.mark.parametrize("kernel", Kernel)
def test_a_local_line_reproduces_a_line_on_tapering_exposure(kernel):
    cells = np.arange(3000.0)
    exposure, line = (cells + 1) * (3000 - cells), 2 + cells / 1000
    for side, inner in ((Side.BOTH, slice(None)), (Side.LEFT, slice(2, None))):
        fit = smooth(line * exposure, exposure, [7, 2500], kernel, side=side)
        assert_allclose(fit.rates[:, inner], [line[inner]] * 2, rtol=1e-5)


@pytest.mark.parametrize("degree", Degree)
def test_variance_is_the_papers_limit_inside_and_the_exact_sum_at_the_ends(degree):
    exposure, hazard, kernel = np.full(400, 500.0), 0.02, Kernel.EPANECHNIKOV
    spread = variance(hazard * exposure, exposure, 30, kernel, degree)
    assert spread[200] == pytest.approx(0.6 * hazard / (30 * 500), rel=1e-3)
    weights = plain_weights(3, exposure, 30, kernel, degree)
    assert spread[3] == pytest.approx(weights**2 @ (hazard * exposure))


def test_rescaling_of_do_validation():
    assert_allclose([kernel.rescaling for kernel in Kernel], [0.5371, 0.5573, 0.5874], atol=1e-4)


def psi(kernel):
    """Equation (10) of Hiabu et al. (2016), with G and H as sums and the integral doubled."""
    step, line = 1e-3, Polynomial([0, 1])
    u = (np.arange(-4000, 4000) + 0.5) * step
    shape = (1 - line**2) ** kernel.power
    half = shape / shape.integ()(1)
    first, second = ((half * line**order).integ()(1) for order in (1, 2))

    def parts(equivalent, support):
        star, twice = equivalent(u) * support, -(line * equivalent).deriv()(u) * support
        lagged = np.correlate(twice, star, "full") * step
        h = np.interp(u, (np.arange(len(lagged)) - len(u) + 1) * step, lagged + lagged[::-1])
        return h, twice + twice[::-1], star @ star * step

    h, g, roughness = parts(half / 2, np.abs(u) < 1)
    one_sided = half * (second - first * line) / (second - first**2)
    side_h, side_g, side_roughness = parts(one_sided, (u > 0) & (u < 1))
    indirect = roughness / side_roughness * np.interp(kernel.rescaling * u, u, side_h - side_g)
    return [2 * step * term @ term for term in (indirect - h, g, h)]


@pytest.mark.parametrize(
    ("kernel", "do_cv_plug_in"),
    [
        # The paper prints 7.42 and 5.87 for cross-validation. The first is 8 × 0.9 by hand.
        (Kernel.EPANECHNIKOV, (2.19, 7.20, 0.72)),
        (Kernel.QUARTIC, (1.89, 5.71, 0.83)),
        (Kernel.SEXTIC, (2.36, 6.99, 1.18)),
    ],
)
def test_table_1_of_hiabu_et_al(kernel, do_cv_plug_in):
    assert_allclose(psi(kernel), do_cv_plug_in, atol=0.015)


def test_only_a_choice_at_an_end_of_the_grid_is_a_warning():
    candidates = grid(100)
    assert_allclose(candidates, [1, *np.geomspace(2, 50, 50)])
    warned = [h for h in candidates if edge_findings("delay", h, candidates)]
    assert warned == [1, 50]
