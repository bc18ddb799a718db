"""The few waveforms that a source may be made of, correlated with each detector at any delay."""

import numpy as np
from scipy import fft

from bbhtool.arrays import squared
from bbhtool.gaussian import correlate
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.source import SourceResponse
from bbhtool.probability import bulk
from bbhtool.series import Array

MOST_ELEMENTS, MOST_SECOND = 10, 5
SMALLEST_VARIANCE = 0.12  # in SNR²; a weaker element hardly changes the likelihood
FLAT = 0.92  # a posterior variance above this, in noise units, is that of a flat prior
NARROW = 0.2  # a bandwidth over the mean frequency
OVERSAMPLING = 8  # of the highest frequency, for cubic interpolation in time


class Subspace:
    """A Gaussian prior on the source's waveforms, whose elements have unit SNR for `response`.

    With one waveform, the first element is the fitted one, and the last `second` belong to the
    other polarization. With two, every element serves both.
    """

    def __init__(
        self,
        data: NetworkLikelihood,
        elements: Array,
        variances: Array,
        response: SourceResponse,
        reach: float,
        second: int = 0,
    ) -> None:
        self.response, self.variances, self.second = response, variances, second
        elements = elements.astype(data.matched.dtype)
        self.grams = data.unabsorbed_grams(elements)
        spread = squared(elements[0]) * data.power
        self.sizes = np.sqrt(spread.sum(axis=-1) / spread.sum()).astype(float) + 1e-9
        self.scale = float(spread.sum())
        top = bulk(data.frequencies, spread.sum(axis=0), 1e-3)[1]
        products = elements.conj() * data.matched[:, None]
        self.times, series = lag_series(products, data.frequencies, reach, OVERSAMPLING * top)
        self.series = np.ascontiguousarray(series.swapaxes(1, 2))  # (detector, time, element)
        # What a glitch can imitate of an element depends on when the element arrives.
        self.owners, self.lost = data.owners, self.series[:0]
        if len(data.absorbed):
            products = elements.conj() * data.absorbed[:, None]
            series = lag_series(products, data.frequencies, reach, OVERSAMPLING * top)[1]
            self.lost = np.ascontiguousarray(series.swapaxes(1, 2))  # (direction, time, element)
        weight = squared(response.gains[:, :1]) * spread + 1e-300
        middle = weight @ data.frequencies / weight.sum(axis=-1)
        timing = (weight * (data.frequencies - middle[:, None]) ** 2).sum(axis=-1)
        # Aligned detectors tie their phases together, so a narrow band makes fringes on the sky.
        by_phase = weight.sum(axis=-1) * middle**2
        timing = np.maximum(timing, by_phase * np.minimum(NARROW**2 * by_phase / timing, 1))
        timing *= self.left(response.delays[None])[0] / (spread.sum(axis=-1) + 1e-30) + 1e-3
        self.precisions = (2 * np.pi) ** 2 * timing  # of each arrival time, for an SNR of one
        self.timing = timing / timing.sum()  # each detector's share in fixing the waveform's time

    def anchor(self, delays: Array) -> Array:
        """Shift delays (..., detector) together, so that the waveform keeps its best time."""
        return delays - ((delays - self.response.delays) @ self.timing)[..., None]

    def at(self, delays: Array, count: int | None = None) -> Array:
        """The first `count` elements' projections (pixel, detector, element) at `delays`."""
        return self._interpolate(self.series[..., :count], delays)

    def lost_at(self, delays: Array, count: int | None = None) -> Array:
        """Their projections (pixel, direction, element) on the absorbed directions."""
        return self._interpolate(self.lost[..., :count], delays[:, self.owners])

    def left(self, delays: Array) -> Array:
        """The first element's SNR² (pixel, detector) at unit gain, less what is absorbed."""
        owned = self.owners[:, None] == np.arange(len(self.series))
        lost = squared(self.lost_at(delays, 1)[..., 0]) @ owned
        return np.maximum(self.grams[:, 0, 0].real - lost, 0).astype(float)

    def _interpolate(self, series: Array, delays: Array) -> Array:
        position = (delays - self.times[0]) / (self.times[1] - self.times[0])
        index = np.clip(position.astype(int), 1, len(self.times) - 3)
        x = np.clip(position - index, -1, 2)[..., None].astype(series.real.dtype)
        flat = series.reshape(-1, series.shape[-1])
        index = index + len(self.times) * np.arange(len(series))
        outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        return (
            flat[index - 1] * (outer * (2 - x))
            + flat[index] * (inner * (x - 1))
            - flat[index + 1] * (inner * x)
            + flat[index + 2] * (outer * (x + 1))
        )


def network_power(data: NetworkLikelihood, response: SourceResponse) -> Array:
    """The weight of the first waveform. A detector that it misses still counts a little."""
    gains = squared(response.gains[:, 0])
    return ((gains + 1e-3 * gains.max()) @ data.power).astype(data.power.dtype)


def principal(rows: Array, power: Array, most: int) -> tuple[Array, Array]:
    """The leading unit elements of the covariance Σ row row†, and their variances."""
    strengths, directions = np.linalg.eigh(correlate(rows, rows * power).astype(complex))
    count = int(np.clip((strengths > SMALLEST_VARIANCE).sum(), 1, most))
    strengths = np.maximum(strengths[::-1][:count], 1e-12)
    mixing = directions[:, ::-1][:, :count].T / np.sqrt(strengths)[:, None]
    return mixing.astype(rows.dtype) @ rows, strengths


def prior_of_draws(
    data: NetworkLikelihood, draws: Array, response: SourceResponse
) -> tuple[Array, Array, int]:
    """Elements, variances and `second` of the Gaussian prior behind a posterior's `draws`.

    The posterior already holds the noise of the direction at which it was sampled, and would
    favour that direction if it served as the prior for others. So the data is divided out again,
    as in expectation propagation: a posterior variance c came from a prior variance c / (1 − c).
    """
    power, mean = network_power(data, response), draws.mean(axis=0)
    deviations = (draws - mean) / np.float32(np.sqrt(2 * len(draws)))
    elements, spreads = principal(deviations[:, 0], power, MOST_ELEMENTS)
    variances = spreads / (1 - np.minimum(spreads, FLAT))
    pull = correlate(elements, data.collapse(response).minus(mean[:1]).matched[0])
    # The pull on a flat direction is sampling noise, which its variance would magnify.
    lead = mean[0] - (np.minimum(variances, 2) * pull).astype(mean.dtype) @ elements
    energy = float(squared(lead) @ power) + 1e-30
    crossed = deviations[:, 1] - np.outer(deviations[:, 1] @ (lead.conj() * power) / energy, lead)
    others, spreads = principal(crossed, power, MOST_SECOND)
    sensitivity = squared(others) @ (squared(response.gains[:, 1]) @ data.power)
    second = spreads / (1 - np.minimum(spreads * sensitivity, FLAT))
    elements = np.concatenate([lead[None] / np.sqrt(energy), elements, others])
    return elements, np.concatenate([[energy / 2 + 10], variances, second]), len(others)


def lag_series(
    products: Array, frequencies: Array, reach: float, rate: float
) -> tuple[Array, Array]:
    """Σ products(f) exp(2πift) for |t| up to `reach`, sampled at `rate` or faster.

    Returns the times and the series, on the last axis. So short a stretch does not need the full
    frequency resolution: neighbouring bins are summed first, which makes the transform small.
    """
    step = frequencies[1] - frequencies[0]
    group = max(1, int(0.06 / (reach * step)))
    summed = np.add.reduceat(products, np.arange(0, len(frequencies), group), axis=-1)
    size = fft.next_fast_len(max(summed.shape[-1], int(rate / (group * step))))
    last = min(max(int(np.ceil(reach * size * group * step)), 3), (size - 1) // 2)
    lags = np.arange(-last, last + 1)
    times = lags / (size * group * step)
    first = frequencies[0] + step * (group - 1) / 2
    summing_loss = np.sinc(times * group * step) / np.sinc(times * step)
    restore = (np.exp(2j * np.pi * first * times) / summing_loss).astype(summed.dtype)
    return times, fft.ifft(summed, size, norm="forward")[..., lags] * restore
