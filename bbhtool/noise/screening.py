"""Checks that data is raw strain, and that a supplied curve describes it."""

import numpy as np

from bbhtool.errors import InputError
from bbhtool.series import Array, Interval, NoiseCurve

# No detector's noise comes within many orders of this, in 1/Hz.
LOUDEST_STRAIN_PSD = 1e-20
BUCKET = (100.0, 300.0)  # Hz: near the best sensitivity of every ground detector
MISMATCH = 4.0  # a ratio of PSDs, so a factor of two in amplitude


def refuse_whitened(detector: str, continuum: NoiseCurve, band: Interval) -> None:
    """Raise if the data is too large to be strain, and flat where it is strongest."""
    levels = _sample(continuum, band)[1]
    top = np.quantile(levels, 0.9)
    if top > LOUDEST_STRAIN_PSD and np.mean(levels > top / 2) > 0.35:
        raise InputError(
            f"The data of {detector} is already whitened: its spectrum is flat, and far too large "
            "for strain. Give the raw strain, since the whitening cannot be undone. If this is "
            "white noise in other units, give its level with --psd."
        )


def pass_band(continuum: NoiseCurve, band: Interval) -> Interval:
    """The part of `band` that no filter has removed from a ground detector's data.

    A detector's noise rises on both sides of its bucket, so a spectrum that falls was filtered.
    """
    top = continuum.band[1]
    if top < BUCKET[1]:
        return band
    floor = np.quantile(_sample(continuum, BUCKET)[1], 0.25)
    frequencies, levels = _sample(continuum, (min(band[0], BUCKET[0]), max(band[1], BUCKET[1])))
    low, high = band
    below = frequencies < BUCKET[0]
    if below.any() and levels[0] < floor / 10:
        low = max(low, float(frequencies[levels[below].argmax()]))
    if levels[-1] < floor / 100:
        high = min(high, float(frequencies[levels > floor / 2][-1]))
    return low, high


def curve_warning(
    detector: str, curve: NoiseCurve, measured: NoiseCurve, band: Interval
) -> str | None:
    """Words for a curve that is far from the data's own spectrum over a fifth of the band."""
    frequencies, levels = _sample(measured, band)
    ratios = levels / curve.at(frequencies)
    ratios = ratios[ratios > 0]
    if not len(ratios):
        return None
    low, high = np.quantile(ratios, [0.2, 0.8])
    if high > MISMATCH:
        how, effect = f"{np.sqrt(high):.3g} times above", "overstated"
    elif low < 1 / MISMATCH:
        how, effect = f"{1 / np.sqrt(low):.3g} times below", "understated"
    else:
        return None
    return (
        f"The noise curve {curve.name} is far from the spectrum of {detector}'s data, whose "
        f"amplitude lies {how} it over part of the band. SNRs will be {effect}. "
        "Leave out --psd and --asd to estimate the noise from the data."
    )


def _sample(curve: NoiseCurve, band: Interval) -> tuple[Array, Array]:
    """The curve at frequencies evenly spaced in the logarithm."""
    low, high = np.clip(band, *curve.band)
    frequencies = np.geomspace(low, high, 202)[1:-1]
    return frequencies, curve.at(frequencies)
