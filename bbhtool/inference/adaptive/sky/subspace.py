"""The few waveforms that a fitted prior spans, correlated with each detector at any delay."""

from collections.abc import Sequence

import numpy as np

from bbhtool import gaussian
from bbhtool.gaussian import correlate
from bbhtool.inference.adaptive.fit import Shape
from bbhtool.inference.adaptive.streams import Data, amplitude_variances, lag_series
from bbhtool.models.response import Response
from bbhtool.series import Array

MOST_ELEMENTS = 14
SMALLEST_VARIANCE = 0.15  # in SNR²; a weaker element hardly changes the likelihood
OVERSAMPLING = 8  # of the highest frequency, for cubic interpolation in time


class Subspace:
    """The leading eigenvectors of the prior covariance, averaged over `shapes`.

    Averaging brings in the directions in which the shapes differ, so that their uncertainty
    reaches the sky map. The elements have unit SNR in the network for `response`.
    """

    def __init__(
        self, data: Data, shapes: Sequence[Shape], response: Response, reach: float
    ) -> None:
        self.response = response
        gains = (np.abs(response.patterns) ** 2).sum(axis=-1)
        # A detector that the response ignores must still tell the elements apart.
        power = (gains + 1e-3 * gains.max()) @ data.power
        elements = np.concatenate([shape.basis(data.frequencies) for shape in shapes])
        gram = correlate(elements, elements * power.astype(np.float32)).astype(complex)
        variances = np.concatenate([shape.variances for shape in shapes]) / len(shapes)
        scale = np.sqrt(variances / np.maximum(gram.diagonal().real, 1e-30))
        strengths, directions = np.linalg.eigh(gram * np.outer(scale, scale))
        count = int(np.clip((strengths > SMALLEST_VARIANCE).sum(), 1, MOST_ELEMENTS))
        self.variances = strengths[::-1][:count]
        mixing = directions[:, ::-1][:, :count].T * scale / np.sqrt(self.variances)[:, None]
        elements = (mixing.astype(np.complex64) @ elements).astype(complex)
        self.grams = correlate(elements, elements * data.power[:, None])
        products = elements.conj() * data.matched[:, None]
        self.times, series = lag_series(
            products, data.frequencies, reach, OVERSAMPLING * data.frequencies[-1]
        )
        self.series = np.ascontiguousarray(series.swapaxes(1, 2))  # (detector, time, element)
        amplitudes = gaussian.solve(
            *self.equations(response.patterns[None], response.delays[None])
        ).mean
        self.amplitudes = amplitudes.reshape(-1, count)
        spread = np.abs(self.amplitudes @ elements) ** 2
        weight = (np.abs(response.patterns) ** 2 @ spread) * data.power + 1e-300
        middle = weight @ data.frequencies / weight.sum(axis=-1)
        timing = (weight * (data.frequencies - middle[:, None]) ** 2).sum(axis=-1)
        self.timing = timing / timing.sum()  # each detector's share in fixing the waveform's time

    def anchor(self, delays: Array) -> Array:
        """Shift delays (..., detector) together, so that the waveform keeps its best time."""
        return delays - ((delays - self.response.delays) @ self.timing)[..., None]

    def at(self, series: Array, delays: Array) -> Array:
        """`series` (detector, time, element) at `delays`, as (pixel, detector, element)."""
        position = (delays - self.times[0]) / (self.times[1] - self.times[0])
        index = np.clip(position.astype(int), 1, len(self.times) - 3)
        x = np.clip(position - index, -1, 2)[..., None]
        flat, index = (
            series.reshape(-1, series.shape[-1]),
            index + len(self.times) * np.arange(len(series)),
        )
        outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        return (
            flat[index - 1] * (outer * (2 - x))
            + flat[index] * (inner * (x - 1))
            - flat[index + 1] * (inner * x)
            + flat[index + 2] * (outer * (x + 1))
        )

    def equations(self, gains: Array, delays: Array) -> tuple[Array, Array, Array]:
        """The solver's G, b and A for `gains` (pixel, detector, waveform) and their delays."""
        pixels, detectors, waveforms = gains.shape
        count = len(self.variances)
        products = (gains.conj()[..., None] * gains[..., None, :]).real.transpose(0, 2, 3, 1)
        blocks = products.reshape(-1, detectors).astype(complex) @ self.grams.reshape(detectors, -1)
        blocks = blocks.reshape(pixels, waveforms, waveforms, count, count)
        gram = blocks.transpose(0, 1, 3, 2, 4).reshape(pixels, waveforms * count, -1)
        projections = gains.conj().swapaxes(1, 2) @ self.at(self.series, delays)
        return (
            gram,
            projections.reshape(pixels, -1),
            amplitude_variances(gram, self.variances, waveforms),
        )

    def ln_evidence(self, response: Response) -> float:
        return float(
            gaussian.ln_evidence(*self.equations(response.patterns[None], response.delays[None]))[0]
        )
