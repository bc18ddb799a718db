"""The evidence for a carrier, with its modulation integrated out."""

from functools import partial

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.adaptive.chirp import carrier
from bbhtool.inference.adaptive.chirp.modulation import Modulation
from bbhtool.inference.adaptive.fit import Shape
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Stream, amplitude_variances, phasor
from bbhtool.series import Array, Interval

# The modulation's first term over the carrier; term j has 1/j of that. Each is equally likely.
WIDTHS = np.geomspace(0.04, 0.3, 6)
# The carrier's SNR² in each quadrature: logistic in the logarithm, with the SNR^-4 tail of
# sources that fill space.
TYPICAL_VARIANCE, VARIANCE_SCATTER = 40.0, 2 / 3


def basis(parameters: Array, modulation: Modulation, frequencies: Array) -> Array:
    return spectrum(parameters, frequencies) * modulation.at(frequencies)


def spectrum(parameters: Array, frequencies: Array) -> Array:
    size = carrier.amplitude(parameters[..., carrier.RINGDOWN], frequencies)
    return size * phasor(carrier.phase(parameters, frequencies))


def bare_shape(parameters: Array, energy: float) -> Shape:
    """A carrier with no modulation."""
    return Shape(partial(spectrum, parameters[None]), np.array([max(energy / 2, 1.0)]))


class Likelihood:
    """The evidence for carriers near a reference.

    Divided by the reference, such carriers vary slowly with frequency, so the data is summed
    into a few hundred bins once.
    """

    def __init__(self, stream: Stream, reference: Array, energy: float, region: Region) -> None:
        self.source = stream
        frequencies, power = stream.frequencies, stream.total_power
        self.reference, self.variance = reference, max(energy / 2, TYPICAL_VARIANCE / 4)
        snr = np.sqrt(2 * self.variance)
        spread = carrier.amplitude(reference[carrier.RINGDOWN], frequencies) ** 2 * power
        onset = _onset(reference, frequencies, region)
        self.modulation = Modulation.for_carrier(frequencies, spread, snr, onset)
        held = self.modulation.accumulated
        count = int(min(32 + snr, 300))
        top = min(2 * carrier.CUT_OFF * np.exp(reference[carrier.RINGDOWN]), frequencies[-1])
        edges = [
            np.interp(np.linspace(0, 1, count), held, frequencies),
            np.geomspace(frequencies[0], top, count),
            np.linspace(frequencies[0], top, count),
        ]
        firsts = np.unique(np.searchsorted(frequencies[:-1], np.concatenate(edges)))
        slope = (frequencies / frequencies[0]) ** (-7 / 6)
        weight = slope**2 * (power + 1e-12 * power.max())
        total = np.add.reduceat(weight, firsts)
        nodes = np.add.reduceat(weight * frequencies, firsts) / total
        node_slope = (nodes / frequencies[0]) ** (-7 / 6)
        unwound = stream.matched[0] * slope * phasor(-carrier.phase(reference, frequencies))
        matched = np.add.reduceat(unwound, firsts) * phasor(carrier.phase(reference, nodes))
        self.stream = Stream(nodes, matched[None] / node_slope, total[None, None] / node_slope**2)
        self.cosines = self.modulation.at(nodes).astype(float)
        self.products = (self.cosines[:, None] * self.cosines).reshape(-1, len(nodes))

    def equations(
        self, parameters: Array, variance: Array | float, width: Array | float
    ) -> tuple[Array, Array, Array]:
        """`Stream.equations`, using that every element shares the carrier."""
        carriers = spectrum(parameters, self.stream.frequencies).astype(complex)
        weight = (carriers.real**2 + carriers.imag**2) * self.stream.total_power
        gram = (weight @ self.products.T).reshape(-1, *2 * [len(self.cosines)])
        projections = (carriers.conj() * self.stream.matched[0]) @ self.cosines.T
        return (
            gram,
            projections,
            amplitude_variances(gram, self.modulation.variances(variance, width), 1),
        )

    def ln_evidence(
        self, parameters: Array, variance: Array | float, width: Array | float
    ) -> Array:
        return gaussian.ln_evidence(*self.equations(parameters, variance, width))

    def by_width(self, parameters: Array) -> Array:
        """ln Z of one carrier, for each of `WIDTHS`."""
        return self.ln_evidence(np.tile(parameters, (len(WIDTHS), 1)), self.variance, WIDTHS)

    def shape(self, parameters: Array, variance: float, width: float) -> Shape:
        return Shape(
            partial(basis, parameters, self.modulation), self.modulation.variances(variance, width)
        )


def _onset(reference: Array, frequencies: Array, region: Region) -> Interval:
    peak = carrier.PEAK * np.exp(reference[carrier.RINGDOWN])
    trial = np.geomspace(min(frequencies[0], peak) / 2, peak, 200)
    arrivals = np.maximum.accumulate(carrier.arrival(reference, trial))
    earliest = min(region.limits[0] - reference[carrier.TIME], -1 / peak)
    low, high = np.interp(reference[carrier.TIME] + earliest * np.array([1, 0.85]), arrivals, trial)
    return float(low), float(max(high, 1.01 * low))
