"""Checks that data is raw strain, and that a supplied curve describes it."""

from dataclasses import replace

import numpy as np

from bbhtool.data.layout import Layout
from bbhtool.data.passband import (
    PassBand,
    log_samples,
    pass_band,
    reaches_bucket,
    with_holes,
    without_filtered,
)
from bbhtool.data.psd import PsdEstimate
from bbhtool.data.scale import LARGEST_STRAIN, has_detector_shape, odd_size, rough_psd
from bbhtool.data.segment import Grid
from bbhtool.data.whitening import USABLE_NYQUIST
from bbhtool.errors import InputError
from bbhtool.series import Array, Interval, NoiseCurve, Strain

# No detector's noise comes within several orders of these, in 1/Hz.
QUIETEST_STRAIN_PSD = 1e-54
LOUDEST_STRAIN_PSD = 1e-20
ANTI_ALIAS = 0.7  # of the Nyquist frequency: a fall above it comes from ordinary downsampling
NARROWEST_BAND = 0.5  # Hz, times the layout's unit
BLOCK_BINS = 200  # enough for a variance good to a tenth
# Ratios of the data's PSD to a curve's. Real noise often lies above a design curve, seldom below.
MISMATCH = (0.5, 4.0)
GROSS_MISMATCH = 100.0


class UnusableDetector(InputError):
    """One detector's data cannot serve. A network goes on without it."""


def usable_band(
    strain: Strain,
    supplied: NoiseCurve | None,
    measured: PsdEstimate | None,
    layout: Layout,
    wanted: Interval,
) -> tuple[PassBand, list[str]]:
    """The part of `wanted` in which both the data and its noise curve mean something.

    Raises `InputError` for data that is not strain, and for a curve that cannot be its noise.
    """
    name, warnings = strain.detector, list(supplied.warnings if supplied else ())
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
            low, high = without_filtered(supplied).band
            cause = f"The noise curve {supplied.name} was measured from filtered data"
            anti_alias = low <= band[0] and high > ANTI_ALIAS * supplied.band[1]
            band = narrow((low, high), cause, "Give another curve", warn=not anti_alias)
        if not measured or _is_mostly_silent(strain):
            _refuse_other_units(strain, supplied)
    if not measured:
        rough = None if _is_mostly_silent(strain) else rough_psd(strain)
        if supplied and rough and has_detector_shape(rough.continuum):
            _refuse_gross_mismatch(name, supplied, rough, (max(band[0], rough.band[0]), band[1]))
        return PassBand(band), warnings
    if not supplied:
        cause = f"The data gives a PSD only from {measured.band[0]:.3g} Hz"
        band = narrow(measured.band, cause, "Raise --band, or give --psd", warn=layout.ground)

    def seen() -> Interval:
        return max(band[0], measured.band[0]), max(band[1], measured.band[0])

    continuum, holes = measured.continuum, tuple[Interval, ...]()
    if _lacks_noise(strain, continuum, seen()):
        if supplied:
            return PassBand(band), warnings
        raise UnusableDetector(
            f"The data of {name} holds no detector noise, so none can be estimated from it. "
            "Give the strain with its noise, or a noise curve with --psd."
        )
    if not supplied or _curve_warning(name, supplied, measured.curve, seen()):
        _refuse_impossible_size(name, continuum, seen())
    if layout.ground:
        passed = pass_band(continuum, seen())
        (low, high), holes = passed.band, passed.holes
        anti_alias = low == seen()[0] and high > ANTI_ALIAS * strain.rate / 2
        cause = f"The data of {name} looks band-passed already, and is not raw strain"
        limits = low if low > seen()[0] else 0, high
        band = narrow(limits, cause, "Give the unfiltered strain", warn=not anti_alias)
        warnings += [
            f"The data of {name} was filtered away from {start:.4g} to {end:.4g} Hz, and that "
            "band is left out."
            for start, end in holes
        ]
    if supplied:
        trusted = with_holes(supplied, holes)
        _refuse_gross_mismatch(name, trusted, measured, seen())
        if mismatch := _curve_warning(name, trusted, measured.curve, seen()):
            warnings.append(mismatch)
    elif size := _odd_size(continuum, seen()):
        warnings.append(
            f"The data of {name} is not in units of strain: {size}. Amplitudes, and its share "
            "of a network's signal, will be wrong. Remove any factor that it was scaled by."
        )
    return PassBand(band, holes), warnings


def trusted_curve(curve: NoiseCurve) -> NoiseCurve:
    """A curve from a file, for use without data: only where it is noise, with a warning."""
    trimmed = without_filtered(curve)
    if np.array_equal(trimmed.psd, curve.psd):
        return curve
    low, high = trimmed.band
    inside = (trimmed.frequencies > low) & (trimmed.frequencies < high)
    notched = np.isfinite(curve.at(trimmed.frequencies[inside & np.isinf(trimmed.psd)])).any()
    warning = (
        f"The noise curve {curve.name} was measured from filtered data, and is not noise where it "
        f"falls away. Only {low:.4g}-{high:.4g} Hz is used{', less its notches' * bool(notched)}."
    )
    return replace(trimmed, warnings=(*curve.warnings, warning))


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
    level = np.quantile(log_samples(curve, (0.7 * top, 0.85 * top))[1], 0.25)
    sagging = (curve.frequencies > 0.9 * top) & (curve.psd < level / 1.5)
    return float(curve.frequencies[sagging][0]) if np.isfinite(level) and sagging.any() else top


def _is_mostly_silent(strain: Strain) -> bool:
    sizes = np.abs(strain.values[np.isfinite(strain.values)])
    return bool(np.median(sizes) <= 1e-6 * sizes.max())


def _lacks_noise(strain: Strain, continuum: NoiseCurve, band: Interval) -> bool:
    """Whether this is a lone signal, and not steady noise that was scaled down or band-passed."""
    if np.quantile(log_samples(continuum, band)[1], 0.6) >= QUIETEST_STRAIN_PSD:
        return False
    if _is_mostly_silent(strain):
        return True
    changes = np.abs(np.diff(strain.values[np.isfinite(strain.values)]))
    quiet, loud = np.quantile([part.mean() for part in np.array_split(changes, 16)], [0.1, 0.9])
    return loud > 1.5 * quiet and not has_detector_shape(continuum)


def _odd_size(continuum: NoiseCurve, band: Interval) -> str | None:
    """Words for noise of a size that no detector has. `band` may hold only the wall."""
    ground = reaches_bucket(continuum)
    levels = log_samples(continuum, (min(band[0], 100), max(band[1], 150)) if ground else band)[1]
    best = float(np.quantile(levels, 0.25))
    # Where a filter emptied the bucket, the band's own level stands for it.
    own = odd_size(float(np.quantile(log_samples(continuum, band)[1], 0.25)), ground)
    return own and odd_size(best, ground)


def _refuse_impossible_size(detector: str, continuum: NoiseCurve, band: Interval) -> None:
    """Raise if the data is whitened, or many orders of magnitude from any strain."""
    levels = log_samples(continuum, (min(band[0], 20), np.inf) if band[1] > 20 else band)[1]
    if has_detector_shape(continuum):
        level = float(np.quantile(levels, 0.4))
        if not QUIETEST_STRAIN_PSD < level < LOUDEST_STRAIN_PSD:
            raise InputError(
                f"The data of {detector} is not in units of strain: {odd_size(level, True)}. "
                "Remove the factor that it was scaled by."
            )
    elif levels.max() > LOUDEST_STRAIN_PSD:
        raise InputError(
            f"The data of {detector} is already whitened, or filtered and scaled: its spectrum "
            f"reaches {np.sqrt(levels.max()):.1e}/sqrt(Hz), far too large for strain, and lacks a "
            "detector's shape. Give the raw strain, since the whitening cannot be undone. If this "
            "is noise in other units, give its spectrum with --psd."
        )


def _refuse_other_units(strain: Strain, curve: NoiseCurve) -> None:
    """Raise if data whose spectrum cannot be measured is far too large for the curve."""
    peak = np.nanmax(np.abs(strain.values))
    if peak > LARGEST_STRAIN and curve.psd.min() < LOUDEST_STRAIN_PSD:
        raise InputError(
            f"The data of {strain.detector} is not in units of strain, and the noise curve "
            f"{curve.name} is: it reaches {peak:.1e}. Remove the factor that it was "
            "scaled by, or give the raw strain if it was whitened."
        )


def _refuse_gross_mismatch(
    detector: str, curve: NoiseCurve, measured: PsdEstimate, band: Interval
) -> None:
    """Raise if four fifths of the band lie orders of magnitude to one side of the curve."""
    low, high = _ratios(curve, measured.curve, band)
    if low > GROSS_MISMATCH:
        how = f"{np.sqrt(low):.3g} times above"
    # A signal without noise lies below any curve, and rightly so.
    elif high < 1 / GROSS_MISMATCH and has_detector_shape(measured.continuum):
        how = f"{1 / np.sqrt(high):.3g} times below"
    else:
        return
    raise InputError(
        f"The noise curve {curve.name} is not the noise of {detector}, whose amplitude lies {how} "
        "it or more. Check the units of both, or leave out --psd and --asd to estimate the noise "
        "from the data."
    )


def _ratios(curve: NoiseCurve, measured: NoiseCurve, band: Interval) -> Interval:
    """The 20% and 80% points of the data's PSD over the curve."""
    frequencies, levels = log_samples(measured, band)
    ratios = levels / curve.at(frequencies)
    ratios = ratios[ratios > 0]
    low, high = np.quantile(ratios, [0.2, 0.8]) if len(ratios) else (1, 1)
    return float(low), float(high)


def _curve_warning(
    detector: str, curve: NoiseCurve, measured: NoiseCurve, band: Interval
) -> str | None:
    """Words for a curve that is far from the data's own spectrum over a fifth of the band."""
    low, high = _ratios(curve, measured, band)
    if high > MISMATCH[1]:
        how, effect = f"{np.sqrt(high):.3g} times above", "overstated"
    elif low < MISMATCH[0]:
        how, effect = f"{1 / np.sqrt(low):.3g} times below", "understated"
    else:
        return None
    return (
        f"The noise curve {curve.name} is far from the spectrum of {detector}'s data, whose "
        f"amplitude lies {how} it over part of the band. SNRs will be {effect}. "
        "Leave out --psd and --asd to estimate the noise from the data."
    )
