"""The solver against the same problem in the space of the data, where s ~ N(0, 1 + B A Bᵀ)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bbhtool.gaussian import ln_evidence, solve

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def problems(draw):
    """A basis of whitened columns of very different sizes, data, and prior variances."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    samples, count = draw(st.integers(1, 12)), draw(st.integers(1, 8))
    sizes = 10.0 ** rng.uniform(-1, 1, count) * 10.0 ** draw(st.sampled_from([-22, 0, 22]))
    variances = 10.0 ** rng.uniform(-2, 2, count) / sizes**2 * (rng.random(count) > 0.15)
    return (
        rng.standard_normal((samples, count)) * sizes,
        3 * rng.standard_normal(samples),
        variances,
    )


@seeded
@given(problems())
def test_posterior_and_evidence(problem):
    basis, data, variances = problem
    prior = basis * variances @ basis.T
    total = np.eye(len(data)) + prior
    found = solve(basis.T @ basis, basis.T @ data, variances)
    gain = prior @ np.linalg.inv(total)
    assert basis @ found.mean == pytest.approx(gain @ data, abs=1e-8)
    assert basis @ found.root @ (basis @ found.root).T == pytest.approx(gain, abs=1e-8)
    assert found.bins == pytest.approx(np.trace(gain), abs=1e-8)
    expected = stats.multivariate_normal(cov=total).logpdf(data) - stats.norm.logpdf(data).sum()
    assert ln_evidence(basis.T @ basis, basis.T @ data, variances) == pytest.approx(
        expected, abs=1e-7
    )


@seeded
@given(problems())
def test_a_flat_prior_is_least_squares_even_with_repeated_columns(problem):
    basis, data, _ = problem
    columns = np.linalg.qr(basis / np.linalg.norm(basis, axis=0))[0]
    singular = np.column_stack([basis, 2 * basis[:, 0], 0 * basis[:, 0]])
    found = solve(singular.T @ singular, singular.T @ data)
    assert singular @ found.mean == pytest.approx(columns @ columns.T @ data, abs=1e-5)
    assert found.bins == pytest.approx(min(basis.shape))


@seeded
@given(problems(), problems())
def test_complex_amplitudes_are_quadrature_pairs(first, second):
    basis, data, variances = first
    basis = basis * np.exp(1j * np.resize(second[0] / abs(second[0]).max(), basis.shape))
    data = data + 1j * np.resize(second[1], data.shape)
    real = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    pairs = (real.T @ real, real.T @ np.r_[data.real, data.imag], np.tile(variances, 2))
    joined = (basis.conj().T @ basis, basis.conj().T @ data, variances)
    assert ln_evidence(*joined) == pytest.approx(ln_evidence(*pairs), abs=1e-7)
    fitted = basis @ solve(*joined).mean
    assert np.r_[fitted.real, fitted.imag] == pytest.approx(real @ solve(*pairs).mean, abs=1e-7)


def test_draws_have_the_posterior_mean_and_covariance(rng):
    gram, variances = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([1.0, 3.0])
    covariance = np.linalg.inv(gram + np.diag(1 / variances))
    draws = solve(gram, np.array([1.0, -2.0]), variances).draw(rng, 40_000)
    assert draws.mean(axis=0) == pytest.approx(covariance @ [1, -2], abs=0.015)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.015)
