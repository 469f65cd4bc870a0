"""The family integral against scipy.integrate and finite differences."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bayescr.numerics.exponential import exp_and_expm1
from bayescr.numerics.family import integrate_families
from bayescr.numerics.rules import accurate_rule, gauss_hermite, sobol
from tests.helpers import finite_differences


def covariance(causes, sd, corr):
    signs = np.where(np.arange(causes) == 0, np.sign(corr) or 1, 1)
    return sd**2 * np.outer(signs, signs) * (abs(corr) + (1 - abs(corr)) * np.eye(causes))


def kernel(events, hazard, chol, rule):
    """log I of one family, and its gradients with respect to log H and the Cholesky factor."""
    events, hazard = (np.array(values, float).reshape(-1, 1) for values in (events, hazard))
    values, multiplier, by_chol = integrate_families(
        events, hazard, np.ascontiguousarray(chol), rule, np.ones(1), True
    )
    return values[0], -(multiplier * hazard).ravel(), by_chol


def by_scipy(events, hazard, sigma):
    prior = stats.multivariate_normal(cov=sigma)

    def log_integrand(w):
        return w @ events - np.exp(w) @ hazard + prior.logpdf(w)

    peak = optimize.minimize(lambda w: -log_integrand(w), np.zeros(len(events)), method="Powell")
    root = np.linalg.cholesky(
        np.linalg.inv(np.linalg.inv(sigma) + np.diag(hazard * np.exp(peak.x)))
    )
    result = integrate.cubature(
        lambda z: np.exp(log_integrand(peak.x + z @ root.T) + peak.fun),
        [-16] * len(events),
        [16] * len(events),
        rtol=1e-7,
    )
    assert result.status == "converged"
    return np.log(result.estimate * np.linalg.det(root)) - peak.fun


FAMILIES = {
    "typical": ([1, 0, 2], [0.8, 1.5, 0.4]),
    "no events": ([0, 0, 0], [2.0, 0.3, 30.0]),
    "200 events": ([200, 3, 40], [120.0, 5.0, 60.0]),
    "almost no exposure": ([1, 0, 0], [1e-8, 1e-8, 1e-8]),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("causes", "sd", "corr"),
    [(1, 0.05, 0), (1, 1.2, 0), (1, 3, 0)]
    + [(n, *spread) for n in (2, 3) for spread in [(1.3, 0.5), (3, 0), (3, 0.95), (3, -0.95)]],
)
def test_log_integral_agrees_with_scipy(family, causes, sd, corr):
    events, hazard = (np.array(values[:causes], float) for values in FAMILIES[family])
    sigma = covariance(causes, sd, corr)
    ours = kernel(events, hazard, np.linalg.cholesky(sigma), accurate_rule(causes, sd))[0]
    assert ours == pytest.approx(by_scipy(events, hazard, sigma), abs=2e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("causes", [1, 2, 3])
def test_gradient_agrees_with_finite_differences(family, causes):
    events, hazard = (np.array(values[:causes], float) for values in FAMILIES[family])
    chol, rule = np.linalg.cholesky(covariance(causes, 1.2, -0.6)), gauss_hermite(causes, 41)
    lower = np.tril_indices(causes)

    def value(point):
        factor = np.zeros_like(chol)
        factor[lower] = point[causes:]
        return kernel(events, np.exp(point[:causes]), factor, rule)[0]

    _, by_log_hazard, by_chol = kernel(events, hazard, chol, rule)
    expected = finite_differences(value, np.concatenate([np.log(hazard), chol[lower]]))
    np.testing.assert_allclose([*by_log_hazard, *by_chol[lower]], expected, atol=2e-5)


def test_zero_variance_leaves_the_plain_likelihood():
    value = kernel([3, 1], [0.7, 2.0], np.zeros((2, 2)), gauss_hermite(2, 5))[0]
    assert value == pytest.approx(-2.7, abs=1e-12)


def test_quasi_monte_carlo_rule_agrees_with_a_product_of_single_integrals():
    events, hazard, chol = [1, 0, 2, 0, 1, 4], [0.8, 1.5, 0.4, 0.1, 2.0, 3.0], np.eye(6)
    product = kernel(events, hazard, chol, gauss_hermite(1, 61))[0]
    assert kernel(events, hazard, chol, sobol(6))[0] == pytest.approx(product, abs=5e-3)


def test_exponential_agrees_with_libm():
    points = np.concatenate([np.linspace(-699, 699, 2001), np.geomspace(1e-20, 1, 50)])
    ours = np.array([exp_and_expm1(x) for x in points])
    np.testing.assert_allclose(
        ours, np.column_stack([np.exp(points), np.expm1(points)]), rtol=2e-15
    )
    assert exp_and_expm1(-np.inf) == (0, -1)
