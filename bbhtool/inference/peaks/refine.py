"""Move a few wavelets to the peak of their posterior, and say how wide that peak is."""

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.gaussian import correlate
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.models import cluster, wavelets
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.wavelets import FREQUENCY, VARIANCE, WIDTH
from bbhtool.probability import ln_logistic
from bbhtool.series import Array

LN_VARIANCE_WIDTH = 0.75  # of the posterior of ln(SNR²), for a loud wavelet or a weak one
NODES = np.linspace(-3, 3, 13)  # in σ: where a wavelet is sampled for its Fisher matrix
VARIANCE_STEPS = np.linspace(-3, 3, 19)[:, None]


def refine(coherent: CoherentSum, prior: ClusterPrior, parameters: Array, steps: int) -> Array:
    """Levenberg-Marquardt on every wavelet's shape, with the amplitudes integrated out."""
    start, end = hull(parameters, coherent, 3.0)
    margin = 0.15 * (end - start)
    coherent = coherent.crop((start - margin, end + margin), 1.3 * wavelets.highest(parameters))
    point, damping = _Point(coherent, np.clip(parameters, *prior.limits)), 0.02
    for step in range(steps):
        gradient, precision, variances = point.linearise()
        for attempt in range(3):
            change = np.linalg.solve(precision + np.diag(damping * np.diag(precision)), gradient)
            moved = np.column_stack([point.parameters[:, :5] + change.reshape(-1, 5), variances])
            if step and not attempt and change @ gradient < 0.6 + 2e-4 * point.ln_posterior:
                return np.column_stack([point.parameters[:, :5], variances])
            trial = _Point(coherent, np.clip(moved, *prior.limits))
            if trial.ln_posterior > point.ln_posterior:
                point, damping = trial, damping / 5
                break
            damping = max(8 * damping, 0.1)
        else:
            break
    return point.parameters


def hull(parameters: Array, coherent: CoherentSum, sigmas: float) -> tuple[float, float]:
    """The times that these wavelets fill."""
    spans = wavelets.spans(parameters, coherent.frequencies[0], sigmas)
    return float(spans.min()), float(spans.max())


class _Point:
    """The posterior density at one choice of wavelets, apart from their places."""

    def __init__(self, coherent: CoherentSum, parameters: Array) -> None:
        self.coherent, self.parameters = coherent, parameters
        self.basis = wavelets.spectra(parameters, coherent.frequencies)
        gram, projections, self.variances = coherent.equations(
            self.basis, np.exp(parameters[:, VARIANCE])
        )
        self.root, ln_determinant = gaussian.posterior_root(gram, self.variances)
        self.d_h = projections @ self.root.conj()
        ln_prior = cluster.ln_own(parameters).sum() - 2 * parameters[:, WIDTH].sum()
        self.ln_posterior = float(squared(self.d_h).sum() / 2 - ln_determinant + ln_prior)

    def linearise(self) -> tuple[Array, Array, Array]:
        """The gradient and precision of the shapes, and the best ln variances."""
        coherent, count, mean = self.coherent, len(self.parameters), self.root @ self.d_h
        pieces = (
            mean.reshape(-1, count).T.astype(coherent.overwhitened.dtype)[..., None]
            * self.basis[:, None]
        )
        slopes = wavelets.log_derivatives(self.parameters, coherent.frequencies)
        # Variances are in SNR², so a change of shape keeps each wavelet's norm.
        shares = squared(self.basis) * coherent.total_inverse_psd
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-30)
        slopes -= slopes @ shares[..., None].astype(np.complex64)
        derivatives = (slopes[:, :, None] * pieces[:, None]).reshape(5 * count, *pieces.shape[1:])
        weighted = coherent.overwhiten(derivatives)
        # What the amplitudes can imitate carries no information on the shapes.
        imitated = (weighted @ self.basis.conj().T).reshape(5 * count, -1)
        derivatives, weighted = derivatives.reshape(5 * count, -1), weighted.reshape(5 * count, -1)
        gradient = correlate(derivatives, coherent.overwhitened.ravel()) - imitated.conj() @ mean
        marginalised = imitated @ self.root.conj()
        precision = (correlate(derivatives, weighted) - correlate(marginalised, marginalised)).real
        diagonal = np.einsum("ii->i", precision)
        diagonal[:] = np.abs(diagonal) + cluster.stiffness(self.parameters).ravel()
        return gradient.real + self._prior_slopes(), precision, self._best_variances(mean)

    def _prior_slopes(self) -> Array:
        steps = np.array([1e-3, 1e-3, 1e-3])
        nudged = (
            self.parameters
            + np.vstack([np.eye(6)[WIDTH:VARIANCE] * steps[:, None], np.zeros(6)])[:, None]
        )
        own = cluster.ln_own(nudged) - 2 * nudged[..., WIDTH]
        slopes = np.zeros((len(self.parameters), 5))
        slopes[:, WIDTH:] = (own[:3] - own[3]).T / steps
        return slopes.ravel()

    def _best_variances(self, mean: Array) -> Array:
        """One step of expectation-maximisation on each wavelet's variance."""
        current = self.parameters[:, VARIANCE]
        moment = (squared(mean) / 2 + squared(self.root).sum(-1)) / self.variances
        moment = moment.reshape(-1, len(current))
        offsets = current + VARIANCE_STEPS - np.log(cluster.TYPICAL_VARIANCE)
        gain = ln_logistic(offsets, cluster.VARIANCE_SCATTER) - len(moment) * VARIANCE_STEPS
        gain -= moment.sum(axis=0) * np.exp(-VARIANCE_STEPS)
        return current + VARIANCE_STEPS[gain.argmax(axis=0), 0]


class Curvature:
    """The Fisher matrix of a wavelet's shape in this noise, as if the wavelet stood alone."""

    def __init__(self, frequencies: Array, inverse_psd: Array, waveforms: int = 1) -> None:
        self.ln_frequencies, self.waveforms = np.log(frequencies), waveforms
        self.held_weight = np.cumsum(inverse_psd, dtype=float) - inverse_psd / 2

    def factors(self, parameters: Array) -> Array:
        """Its Cholesky factors (wavelet, 5, 5)."""
        full = np.exp(parameters[:, WIDTH, None])
        width = np.minimum(full, 0.7)
        offsets, half = width * NODES, width * (NODES[1] - NODES[0]) / 2
        centres = parameters[:, FREQUENCY, None] + offsets
        upper, lower = (
            np.interp(centres + sign * half, self.ln_frequencies, self.held_weight)
            for sign in (1, -1)
        )
        shares = (upper - lower + 1e-12) * np.exp(-((offsets / full) ** 2) - 2 * offsets)
        shares /= shares.sum(axis=-1, keepdims=True)
        slopes = wavelets.log_derivatives(parameters, np.exp(centres)).astype(complex)
        slopes -= slopes @ shares[..., None]
        metric = ((slopes * shares[:, None]) @ slopes.conj().swapaxes(1, 2)).real
        # The SNR² at which this variance is the likeliest, given the slope of its prior.
        offset = (
            parameters[:, VARIANCE] - np.log(cluster.TYPICAL_VARIANCE)
        ) / cluster.VARIANCE_SCATTER
        parts = np.maximum(self.waveforms + np.tanh(offset / 2) / cluster.VARIANCE_SCATTER, 0.7)
        precision = (2 * parts * np.exp(parameters[:, VARIANCE]))[:, None, None] * metric
        diagonal = np.einsum("cii->ci", precision)
        diagonal += cluster.stiffness(parameters) + 1e-9 * diagonal
        return np.linalg.cholesky(precision)

    def ln_volumes(self, parameters: Array) -> Array:
        """Of each wavelet's peak, by Laplace's approximation."""
        ln_pivots = np.log(np.einsum("cii->ci", self.factors(parameters))).sum(axis=-1)
        return 3 * np.log(2 * np.pi) + np.log(LN_VARIANCE_WIDTH) - ln_pivots
