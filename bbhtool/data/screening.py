"""Checks that data is raw strain, and that a supplied curve describes it."""

import numpy as np

from bbhtool.data.layout import Layout
from bbhtool.data.psd import PsdEstimate
from bbhtool.data.segment import Grid
from bbhtool.data.whitening import USABLE_NYQUIST
from bbhtool.errors import InputError
from bbhtool.series import Array, Interval, NoiseCurve, Strain

# No detector's noise comes within several orders of these, in 1/Hz.
QUIETEST_STRAIN_PSD = 1e-54
LOUDEST_STRAIN_PSD = 1e-20
ANTI_ALIAS = 0.7  # of the Nyquist frequency: a fall above it comes from ordinary downsampling
NARROWEST_BAND = 0.5  # Hz, times the layout's unit
BUCKET = (100.0, 300.0)  # Hz: near the best sensitivity of every ground detector
BLOCK_BINS = 200  # enough for a variance good to a tenth
MISMATCH = 4.0  # a ratio of PSDs, so a factor of two in amplitude


class UnusableDetector(InputError):
    """One detector's data cannot serve. A network goes on without it."""


def usable_band(
    strain: Strain,
    supplied: NoiseCurve | None,
    measured: PsdEstimate | None,
    layout: Layout,
    wanted: Interval,
) -> tuple[Interval, list[str]]:
    """The part of `wanted` in which both the data and its noise curve mean something."""
    name, warnings = strain.detector, []
    band = wanted

    def narrow(limits: Interval, cause: str, remedy: str, warn: bool = True) -> Interval:
        low, high = max(band[0], limits[0]), min(band[1], limits[1])
        asked = max(band[0], layout.band[0]), min(band[1], layout.band[1])
        if (min(high, asked[1]) - max(low, asked[0])) * layout.unit < NARROWEST_BAND:
            raise UnusableDetector(
                f"{name} has nothing to analyse from {layout.band[0]:.4g} to {layout.band[1]:.4g} "
                f"Hz. {cause}. {remedy}."
            )
        if warn and (low > 1.01 * asked[0] or high < 0.99 * asked[1]):
            warnings.append(f"{cause}, so {name}'s band was narrowed to {low:.4g}-{high:.4g} Hz.")
        return low, high

    top = USABLE_NYQUIST * min(strain.rate, layout.rate) / 2
    band = narrow((0, top), f"Its data reaches {top:.4g} Hz", "Widen --band", warn=False)
    if supplied:
        low, high = supplied.band
        cause = f"The noise curve {supplied.name} covers only {low:.4g}-{high:.4g} Hz"
        band = narrow((low, high), cause, "Give a curve that covers the band, or change --band")
        if layout.ground:
            cause = f"The noise curve {supplied.name} falls off at its end"
            band = narrow((0, _before_roll_off(supplied)), cause, "Lower --band", warn=False)
    if not measured:
        return band, warnings
    if not supplied:
        cause = f"The data gives a PSD only from {measured.band[0]:.3g} Hz"
        band = narrow(measured.band, cause, "Raise --band, or give --psd", warn=layout.ground)

    def seen() -> Interval:
        return max(band[0], measured.band[0]), max(band[1], measured.band[0])

    if np.quantile(_sample(measured.continuum, seen())[1], 0.6) < QUIETEST_STRAIN_PSD:
        if supplied:
            return band, warnings
        raise UnusableDetector(
            f"The data of {name} holds no detector noise, so none can be estimated from it. "
            "Give the strain with its noise, or a noise curve with --psd."
        )
    if not supplied or _curve_warning(name, supplied, measured.curve, seen()):
        _refuse_whitened(name, measured.continuum, seen())
    if layout.ground:
        low, high = _pass_band(measured.continuum, seen())
        anti_alias = low == seen()[0] and high > ANTI_ALIAS * strain.rate / 2
        cause = f"The data of {name} looks band-passed already, and is not raw strain"
        limits = low if low > seen()[0] else 0, high
        band = narrow(limits, cause, "Give the unfiltered strain", warn=not anti_alias)
    if supplied and (mismatch := _curve_warning(name, supplied, measured.curve, seen())):
        warnings.append(mismatch)
    return band, warnings


def excess_noise(sigmas: Array, usable: Array, grid: Grid, band: Interval, unit: float) -> float:
    """The variance in `band` of the quieter stretches of whitened data: ideally near one."""
    inside = (grid.frequencies >= band[0]) & (grid.frequencies < band[1])
    series = grid.to_sigmas(grid.from_sigmas(sigmas) * inside)[usable]
    length = min(len(series), round(max(unit / 4 * grid.rate, BLOCK_BINS / inside.mean())))
    blocks = series[: len(series) // length * length].reshape(-1, length)
    return float(np.quantile(np.mean(blocks**2, axis=1), 0.25) / inside.mean())


def _before_roll_off(curve: NoiseCurve) -> float:
    """The frequency, in its last tenth, from which a curve sags under its own level.

    A curve measured from downsampled data does so, and would give raw data too much weight there.
    """
    top = curve.band[1]
    level = np.quantile(_sample(curve, (0.7 * top, 0.85 * top))[1], 0.25)
    sagging = (curve.frequencies > 0.9 * top) & (curve.psd < level / 1.5)
    return float(curve.frequencies[sagging][0]) if np.isfinite(level) and sagging.any() else top


def _refuse_whitened(detector: str, continuum: NoiseCurve, band: Interval) -> None:
    """Raise if the data is too large to be strain, and flat where it is strongest."""
    levels = _sample(continuum, band)[1]
    top = np.quantile(levels, 0.9)
    if top > LOUDEST_STRAIN_PSD and np.mean(levels > top / 2) > 0.35:
        raise InputError(
            f"The data of {detector} is already whitened: its spectrum is flat, and far too large "
            "for strain. Give the raw strain, since the whitening cannot be undone. If this is "
            "white noise in other units, give its level with --psd."
        )


def _pass_band(continuum: NoiseCurve, band: Interval) -> Interval:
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


def _curve_warning(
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
