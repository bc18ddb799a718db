"""The free modulation of a chirp: cosines in the fraction of SNR² accumulated."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.series import Array, Interval

TERMS = (4, 40)  # the fewest and the most; in between, one for every 4 of SNR
LOUD = 40.0  # SNR


@dataclass(frozen=True)
class Modulation:
    """The cosines' argument, fixed by a reference carrier."""

    frequencies: Array
    accumulated: Array
    terms: int
    onset: Interval  # Hz: the carrier fades in between these, as it enters the data or the window
    _known: dict[tuple[float, float, int], Array] = field(default_factory=dict, init=False)

    @classmethod
    def for_carrier(
        cls, frequencies: Array, spread: Array, snr: float, onset: Interval
    ) -> "Modulation":
        """The modulation of a carrier whose SNR² is `spread` over the frequencies.

        A loud signal is measured even where it has a small share of its SNR², so its cosines are
        spread more evenly over the octaves.
        """
        evenness = np.clip(np.sqrt(LOUD / snr), 0.3, 1)
        held = np.cumsum((spread.astype(float) * frequencies) ** evenness / frequencies)
        return cls(frequencies, held / held[-1], int(np.clip(snr / 4, *TERMS)), onset)

    def at(self, frequencies: Array) -> Array:
        """The terms (term, frequency). Every shape of a posterior asks for the same ones."""
        key = frequencies[0], frequencies[-1], len(frequencies)
        if key not in self._known:
            self._known[key] = self._evaluate(frequencies)
        return self._known[key]

    def _evaluate(self, frequencies: Array) -> Array:
        angle = np.pi * np.interp(frequencies, self.frequencies, self.accumulated)
        orders = np.arange(self.terms + 1, dtype=np.float32)
        fade = smooth_step((frequencies - self.onset[0]) / (self.onset[1] - self.onset[0]))
        return np.cos(np.outer(orders, angle.astype(np.float32))) * fade.astype(np.float32)

    def variances(self, variance: Array | float, width: Array | float) -> Array:
        shares = np.multiply.outer(width, 1 / np.arange(1, self.terms + 1)) ** 2
        return np.insert(shares, 0, 1, axis=-1) * np.asarray(variance)[..., None]

    @cached_property
    def coarser(self) -> "Modulation":
        """Fewer terms, for a part of the signal that is several times weaker."""
        return replace(self, terms=self.terms // 5)
