"""Combinations of detectors that cancel any wave, and so expose a glitch (A17, A23)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from bbhtool.data.event import EventData
from bbhtool.inference.residual import energy_in, residual_p
from bbhtool.models.linear.bandpass import null_streams
from bbhtool.models.linear.extent import Extent
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval

VETO_P = 1e-3
# Errors in calibration and direction leave up to this share of a real wave's SNR² uncancelled.
LEAKAGE = 0.01


@dataclass(frozen=True)
class NullTest:
    """The energy in a combination of detectors that cancels any wave, and its noise's mean."""

    energy: float
    bins: float
    p_value: float
    passes: bool


@dataclass(frozen=True)
class SharedSite:
    """Detectors that share a place and an orientation, and were analysed as one."""

    detectors: tuple[str, ...]
    correlation: float  # the rms over the band of their noises' correlation coefficient
    null: NullTest


def network_null(event: EventData, response: Response, extent: Extent, snr: float) -> NullTest:
    """The energy inside `extent` that no wave from the response's direction explains."""
    segment = event.segment
    spare = np.maximum((segment.weight > 0).sum(axis=0) - 2, 0)
    energy, bins = energy_in(segment.grid, null_streams(segment, response), spare, extent)
    chance = float(special.chdtrc(bins, energy)) if bins else 1.0
    return NullTest(energy, bins, chance, _passes(energy - bins, chance, snr))


def site_nulls(
    event: EventData, span: Interval, peak: float, snrs: tuple[float, ...]
) -> list[SharedSite]:
    """Each shared site's own null term over `span`, tested like a residual."""
    found: list[SharedSite] = []
    if (nulls := event.nulls) is None:
        return found
    unit, extent = event.layout.unit, Extent(span, event.segment.band)
    silence: Array = np.zeros(nulls.whitened.shape[1])
    for site, snr in zip(event.sites, snrs, strict=True):
        # The first detector's null stream follows from those of the others.
        rows = [row for row in site[1:] if nulls.weight[row].any()]
        if not rows:
            continue
        used = nulls.weight[rows] > 0
        energy, bins = energy_in(nulls.grid, nulls.whitened[rows], used.sum(axis=0), extent)
        least = min(residual_p(nulls, row, silence, span, peak, unit) for row in rows)
        chance = min(1.0, len(rows) * least)
        squares = [
            np.mean(np.abs((event.correlations or {}).get(pair, silence)[used.any(axis=0)]) ** 2)
            for pair in combinations(site, 2)
        ]
        null = NullTest(energy, bins, chance, _passes(energy - bins, chance, snr))
        names = tuple(nulls.detectors[row] for row in site)
        found.append(SharedSite(names, float(np.sqrt(np.mean(squares))), null))
    return found


def _passes(excess: float, chance: float, snr: float) -> bool:
    return bool(chance >= VETO_P or excess < LEAKAGE * snr**2)
