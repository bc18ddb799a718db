"""One posterior for the wave, the glitches, the time and the sky: `auto`, `chirp` and `burst`."""

from dataclasses import replace

import numpy as np

from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Network
from bbhtool.inference import edges, evidence
from bbhtool.inference.drift import noise_levels
from bbhtool.inference.features import merger_features, peak_time
from bbhtool.inference.hypotheses import Fitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.mixture import Mixture
from bbhtool.inference.quality import Quality
from bbhtool.inference.wave import Setting
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.models.region import Region
from bbhtool.series import Array, Progress, no_progress


def reconstruct(
    segment: Segment,
    network: Network | None,
    method: str,
    hints: Hints,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Let the data choose the prior. `network` is None for one site."""
    fitter, corrected, gains = prepare(segment, network, hints, rng)
    region, data = fitter.region, fitter.data
    found = evidence.weigh(fitter, method, segment.detectors, progress)

    progress("waveform", 0.0)
    mixture = Mixture(found, fitter, corrected, hints.draws)
    signal, delays = mixture.waveforms()
    sky = mixture.sky_map() if network and hints.direction is None else None
    direction = (sky.best if sky else hints.direction) if network else None
    polarizations = mixture.waveforms(direction)[0] if direction and hints.polarizations else None
    progress("waveform", 1.0)

    # With no wave, the glitches keep all that the best wave would have taken from them.
    in_band = np.isin(segment.grid.frequencies, data.frequencies)
    wave = (signal.estimate[:, in_band] / data.unit * found.detected).astype(data.matched.dtype)
    glitches = mixture.best.glitches if found.detected else fitter.alone
    residual = data.minus(wave)
    errors = np.zeros(signal.estimate.shape, complex)
    errors[:, in_band] = (
        fitter.calibration_errors(fitter.glitch.absorb(glitches, residual)[0], wave)
        if fitter.calibrations
        else 0
    )
    residual = residual.minus(errors[:, in_band].astype(wave.dtype))
    spectra = fitter.glitch.spectra(glitches, residual, segment.grid.frequencies, rng)

    quality = Quality(corrected, signal, spectra * found.detected)
    snr, detector_snrs = quality.snrs()
    span = quality.span(region.reach)
    merger, described = None, tuple(fitter.glitch.describe(glitches, segment.detectors))
    warnings = [*edges.fit_warnings(fitter, found, glitches, segment.detectors, mixture.sampling)]
    if found.detected:
        peak = peak_time(segment, signal.estimate, int(np.argmax(detector_snrs)))
        warnings += edges.time_warnings(region, peak)
        warnings += edges.glitch_warnings(region, described, peak)
        if found.chirp and found.weights.get(evidence.BURST, 0) < 0.5:
            merger = merger_features(mixture.chirp or found.chirp)
            warnings += edges.mass_warnings(region, merger)
    return Reconstruction(
        signal=signal,
        span=span,
        written=region.with_ringing(span),
        snr=snr,
        detector_snrs=detector_snrs,
        bins=quality.bins,
        detected=found.detected,
        fidelity=quality.fidelity(),
        ln_bayes=found.ln_bayes,
        weights=found.weights,
        glitches=described,
        glitch_spectra=spectra * gains,
        miscalibration=(signal.estimate + errors * data.unit) * gains - signal.estimate,
        sampling=mixture.sampling,
        merger=merger,
        ln_merger=None if network else found.ln_merger,
        warnings=tuple(warnings),
        polarizations=polarizations,
        direction=direction,
        arrival_delays=tuple(np.median(delays - delays[:, :1], axis=0).tolist())
        if network
        else None,
        sky=sky,
        coherence=found.coherence,
    )


def prepare(
    segment: Segment, network: Network | None, hints: Hints, rng: np.random.Generator
) -> tuple[Fitter, Segment, Array]:
    """A fitter, the data at its own noise level and median calibration, and that median."""
    region = Region.of(segment, hints)
    calibrations = [hints.calibrations.get(name) for name in segment.detectors]
    frequencies = segment.grid.frequencies
    gains = np.array([one.median(frequencies) if one else frequencies**0 for one in calibrations])
    scale = noise_levels(segment, region)[:, None] ** -0.5
    psd, whitened = (
        segment.psd / np.abs(gains * scale) ** 2,
        segment.whitened * scale * np.abs(gains) / gains,
    )
    corrected = replace(segment, psd=psd, whitened=whitened)
    data = NetworkLikelihood.of(region.confine(corrected))
    setting = Setting(region, network, hints.direction, rng)
    return Fitter(setting, data, calibrations, region.limits), corrected, gains
