"""Fit a burst: add the best wavelet, refine them all, and stop when the evidence stops rising."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bbhtool import gaussian
from bbhtool.inference.adaptive.burst import chirplets, cluster
from bbhtool.inference.adaptive.burst.chirplets import VARIANCE
from bbhtool.inference.adaptive.burst.cluster import ClusterPrior
from bbhtool.inference.adaptive.burst.dictionary import Dictionary
from bbhtool.inference.adaptive.fit import ln_logistic, ln_sum, score
from bbhtool.inference.adaptive.streams import Stream
from bbhtool.series import Array

MOST_WAVELETS = 32
LN_VARIANCE_WIDTH = 0.75  # of the posterior of ln(SNR²), for a loud wavelet or a weak one


@dataclass(frozen=True)
class Mode:
    """A peak of the posterior, for a fixed number of wavelets."""

    parameters: Array
    ln_evidence: float  # by Laplace's approximation
    waveform: Array
    energy: float


def total_evidence(modes: list[Mode]) -> float:
    return float(ln_sum(np.array([mode.ln_evidence for mode in modes])))


def best_of(modes: list[Mode]) -> Mode:
    return max(modes, key=lambda mode: mode.ln_evidence)


def pursue(
    stream: Stream,
    prior: ClusterPrior,
    dictionary: Dictionary,
    start: Array | None = None,
    tick: Callable[[float], None] | None = None,
) -> list[Mode]:
    """The modes met on the way, from the wavelets `start` or from none."""
    modes = [] if start is None else [refine(stream, prior, start)]
    while not modes or len(modes[-1].parameters) < MOST_WAVELETS:
        known = modes[-1].parameters if modes else np.empty((0, 6))
        residual = stream.minus(modes[-1].waveform) if modes else stream
        wavelet = _next_wavelet(residual, prior, dictionary, known)
        modes.append(refine(stream, prior, np.vstack([known, wavelet])))
        if tick:
            tick(len(modes) / MOST_WAVELETS)
        if len(modes) > 1 and modes[-1].ln_evidence < modes[-2].ln_evidence:
            break
    return modes


def _next_wavelet(
    residual: Stream, prior: ClusterPrior, dictionary: Dictionary, known: Array
) -> Array:
    energies = sum(
        dictionary.energies(row, residual.power[p, p]) for p, row in enumerate(residual.matched)
    )
    assert isinstance(energies, np.ndarray)
    # The place is weighed only for the loudest entries, which saves most of the work.
    coarse = energies.ravel()
    candidates = np.flatnonzero(coarse >= np.quantile(coarse[::7], 0.995))
    rows, columns = np.divmod(candidates, energies.shape[1])
    times = np.clip(dictionary.times[columns], *prior.times)
    if len(known):
        entries = dictionary.parameters[rows][:, None]
        ln_place = np.log(cluster.link(times[:, None], entries, known).mean(axis=-1) + 1e-300)
    else:
        ln_place = prior.ln_root_time(times)
    best = np.argmax(0.47 * coarse[candidates] + dictionary.ln_shares[rows] + ln_place)
    return dictionary.wavelet(rows[best], times[best], coarse[candidates[best]])


def refine(stream: Stream, prior: ClusterPrior, parameters: Array, steps: int = 10) -> Mode:
    """Levenberg-Marquardt on every wavelet's shape, with the amplitudes integrated out."""
    point = _Point(stream, prior, np.clip(parameters, *prior.limits))
    damping = 1.0
    for step in range(steps + 1):
        gradient, fisher, variances = point.linearise()
        stiffness = cluster.stiffness(point.parameters).ravel()
        precision = fisher + np.diag(stiffness)
        scale = np.sqrt(np.abs(np.diag(precision)))
        strengths, directions = np.linalg.eigh(precision / np.outer(scale, scale))
        strengths = np.maximum(strengths, 1e-7)
        pull = directions.T @ (gradient / scale)
        if step == steps or (
            step and pull @ (pull / (strengths + 1e-3)) < 0.4 + 2e-4 * point.energy
        ):
            break
        for _ in range(4):
            change = directions @ (pull / (strengths + 0.02 * damping)) / scale
            moved = point.parameters + np.pad(change.reshape(-1, 5), ((0, 0), (0, 1)))
            moved[:, VARIANCE] = variances
            trial = _Point(stream, prior, np.clip(moved, *prior.limits))
            if trial.ln_posterior > point.ln_posterior:
                point, damping = trial, damping / 5
                break
            damping *= 6
        else:
            break
    count = len(parameters)
    ln_volume = (
        3 * count * np.log(2 * np.pi)
        + count * np.log(LN_VARIANCE_WIDTH)
        - np.log(strengths).sum() / 2
        - np.log(scale).sum()
    )
    # The same peak stands once for each order of its wavelets.
    ln_evidence = point.ln_posterior + ln_volume + gammaln(count + 1)
    return Mode(point.parameters, float(ln_evidence), point.waveform, point.energy)


class _Point:
    """The posterior density at one choice of wavelets, and its local shape."""

    def __init__(self, stream: Stream, prior: ClusterPrior, parameters: Array) -> None:
        self.stream, self.parameters = stream, parameters
        self.basis = chirplets.spectra(parameters, stream.frequencies)
        self.equations = stream.equations(self.basis, np.exp(parameters[:, VARIANCE]))
        ln_prior = prior.ln_density(parameters, np.ones(len(parameters), bool))
        self.ln_posterior = float(gaussian.ln_evidence(*self.equations) + ln_prior)

    def linearise(self) -> tuple[Array, Array, Array]:
        """The gradient and Fisher matrix of the shapes, and the best ln variances."""
        stream, count = self.stream, len(self.parameters)
        posterior = gaussian.solve(*self.equations)
        amplitudes = posterior.mean.reshape(-1, count).T.astype(stream.matched.dtype)
        pieces = amplitudes[:, :, None] * self.basis[:, None]
        self.waveform = pieces.sum(axis=0)
        self.energy = float((posterior.mean.conj() @ self.equations[1]).real)
        slopes = chirplets.log_derivatives(self.parameters, stream.frequencies)
        # Variances are in SNR², so a change of shape keeps each wavelet's norm.
        shares = np.abs(self.basis) ** 2 * stream.total_power
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-30)
        slopes -= slopes @ shares[..., None].astype(np.complex64)
        derivatives = (slopes[:, :, None] * pieces[:, None]).reshape(
            5 * count, *self.waveform.shape
        )
        gradient, fisher = score(stream, self.basis, posterior, derivatives)
        nudges = (
            np.eye(5, 6)[:, None]
            * (1e-4 / np.sqrt(cluster.stiffness(self.parameters))).T[..., None]
        )
        own = (
            cluster.ln_own(self.parameters + nudges) - cluster.ln_own(self.parameters)
        ) / nudges.sum(-1)
        return gradient + own.T.ravel(), fisher, self._best_variances(posterior)

    def _best_variances(self, posterior: gaussian.GaussianPosterior) -> Array:
        """One step of expectation-maximisation on each wavelet's variance."""
        current = self.parameters[:, VARIANCE]
        moment = (
            np.abs(posterior.mean) ** 2 / 2 + (np.abs(posterior.root) ** 2).sum(-1)
        ) / self.equations[2]
        moment = moment.reshape(-1, len(current))
        trials = np.linspace(-3, 3, 25)[:, None]
        loudness = ln_logistic(
            current + trials - np.log(cluster.TYPICAL_VARIANCE), cluster.VARIANCE_SCATTER
        )
        gain = loudness - moment.sum(axis=0) * np.exp(-trials) - len(moment) * trials
        return current + trials[gain.argmax(axis=0), 0]
