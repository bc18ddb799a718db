"""Combinations of detectors that cancel any wave, and so expose a glitch (A17, A23)."""

from itertools import combinations

import numpy as np
from scipy import special

from bbhtool.reconstruction.bandpass import null_streams
from bbhtool.reconstruction.extent import Extent
from bbhtool.reconstruction.measurement import NullTest, Site
from bbhtool.reconstruction.residual import energy_in, residual_p
from bbhtool.reconstruction.response import Response
from bbhtool.reconstruction.scene import Scene
from bbhtool.series import Array, Interval

VETO_P = 1e-3
# Errors in calibration and direction leave up to this share of a real wave's SNR² uncancelled.
LEAKAGE = 0.01


def network_null(scene: Scene, response: Response, extent: Extent, snr: float) -> NullTest:
    """The energy inside `extent` that no wave from the response's direction explains."""
    segment = scene.segment
    spare = np.maximum((segment.weight > 0).sum(axis=0) - 2, 0)
    energy, bins = energy_in(segment.grid, null_streams(segment, response), spare, extent)
    chance = float(special.chdtrc(bins, energy)) if bins else 1.0
    return NullTest(energy, bins, chance, _passes(energy - bins, chance, snr))


def site_nulls(scene: Scene, span: Interval, peak: float, snrs: tuple[float, ...]) -> list[Site]:
    """Each shared site's own null term over `span`, tested like a residual."""
    found: list[Site] = []
    if (nulls := scene.nulls) is None:
        return found
    unit, extent = scene.conditioned.layout.unit, Extent(span, scene.segment.band)
    silence: Array = np.zeros(nulls.whitened.shape[1])
    for site, snr in zip(scene.sites, snrs, strict=True):
        # The first detector's null stream follows from those of the others.
        rows = [row for row in site[1:] if nulls.weight[row].any()]
        if not rows:
            continue
        used = nulls.weight[rows] > 0
        energy, bins = energy_in(nulls.grid, nulls.whitened[rows], used.sum(axis=0), extent)
        least = min(residual_p(nulls, row, silence, span, peak, unit) for row in rows)
        chance = min(1.0, len(rows) * least)
        squares = [
            np.mean(np.abs((scene.correlations or {}).get(pair, silence)[used.any(axis=0)]) ** 2)
            for pair in combinations(site, 2)
        ]
        null = NullTest(energy, bins, chance, _passes(energy - bins, chance, snr))
        names = tuple(nulls.detectors[row] for row in site)
        found.append(Site(names, float(np.sqrt(np.mean(squares))), null))
    return found


def _passes(excess: float, chance: float, snr: float) -> bool:
    return bool(chance >= VETO_P or excess < LEAKAGE * snr**2)
