"""One posterior for the wave, the glitches, the time and the sky: `auto`, `chirp` and `burst`.

docs/model.md gives the model as equations, and says how it is sampled.
"""

from dataclasses import replace

import numpy as np

from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Network
from bbhtool.inference import edges
from bbhtool.inference.drift import noise_levels
from bbhtool.inference.evidence import DETECTION_THRESHOLD, Evidence, weigh
from bbhtool.inference.features import merger_features, peak_time
from bbhtool.inference.glitches import Glitches
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.mixture import Mixture
from bbhtool.inference.peaks.transients import transients
from bbhtool.inference.quality import Quality
from bbhtool.inference.setting import Setting
from bbhtool.models.prior import Prior
from bbhtool.models.reconstruction import Coherence, Hints, Reconstruction
from bbhtool.models.region import Region
from bbhtool.models.state import Hypothesis
from bbhtool.probability import ln_sum
from bbhtool.series import Array, Progress, no_progress


def reconstruct(
    segment: Segment,
    network: Network | None,
    method: str,
    hints: Hints,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Reconstruction:
    """The posterior of the wave in whitened data, under the hypotheses that `method` allows.

    `network` is None for one site. The waveforms are those given that there is a wave, whether or
    not one is detected.
    """
    setting, corrected, gains = prepare(segment, network, hints, rng)
    region, evidence = setting.region, weigh(setting, method, progress)

    progress("waveform", 0.0)
    mixture = Mixture(evidence, setting, corrected, hints.draws)
    signal = mixture.signal()
    sky = mixture.sky_map() if network and hints.direction is None else None
    direction = (sky.best if sky else hints.direction) if network else None
    polarizations = mixture.polarizations(direction) if direction and hints.polarizations else None
    progress("waveform", 1.0)

    # With no wave, the glitches keep all that the best wave would have taken from them.
    glitches = mixture.best.peak.candidate.glitches if evidence.detected else setting.glitch_only
    wave = signal.estimate * evidence.detected
    spectra, errors = _nuisances(setting, glitches, wave, segment.grid.frequencies)
    quality = Quality(corrected, signal, spectra * evidence.detected)
    snr, detector_snrs = quality.snrs()
    span = quality.span(region.reach)
    merger, described = None, tuple(setting.glitch.describe(glitches, segment.detectors))
    warnings = [*edges.glitch_limit_warnings(setting.prior, glitches, segment.detectors)]
    if evidence.detected:
        peak = peak_time(segment, signal.estimate, int(np.argmax(detector_snrs)))
        warnings += edges.fit_warnings(setting.prior, mixture.best.peak.candidate, mixture.sampling)
        warnings += edges.time_warnings(region, peak)
        warnings += edges.glitch_warnings(region, described, peak)
        if evidence.weights.get(Hypothesis.BURST, 0) < 0.5:
            merger = merger_features(mixture.components)
            warnings += edges.mass_warnings(region, merger) if merger else ()
    return Reconstruction(
        signal=signal,
        span=span,
        written=region.with_ringing(span),
        snr=snr,
        detector_snrs=detector_snrs,
        bins=quality.bins,
        detected=evidence.detected,
        fidelity=quality.fidelity(),
        ln_bayes=evidence.ln_bayes,
        ln_bayes_errors=evidence.ln_bayes_errors,
        laplace=evidence.laplace,
        weights=evidence.weights,
        glitches=described,
        glitch_spectra=spectra * gains,
        miscalibration=(signal.estimate + errors) * gains - signal.estimate,
        sampling=mixture.sampling,
        merger=merger,
        ln_merger=None if network else _ln_merger(setting, evidence),
        warnings=tuple(warnings),
        polarizations=polarizations,
        direction=direction,
        arrival_delays=tuple(mixture.delays.tolist()) if network else None,
        sky=sky,
        coherence=_coherence(setting, evidence, segment.detectors) if network else None,
    )


def prepare(
    segment: Segment, network: Network | None, hints: Hints, rng: np.random.Generator
) -> tuple[Setting, Segment, Array]:
    """The setting, the data at its own noise level and median calibration, and that median."""
    calibrations = [hints.calibrations.get(name) for name in segment.detectors]
    frequencies = segment.grid.frequencies
    gains = np.array([own.median(frequencies) if own else frequencies**0 for own in calibrations])
    prior = prior_for(segment, network, hints)
    scale = noise_levels(segment, prior.region)[:, None] ** -0.5
    corrected = replace(
        segment,
        psd=segment.psd / np.abs(gains * scale) ** 2,
        whitened=segment.whitened * scale * np.abs(gains) / gains,
    )
    data = NetworkLikelihood.of(prior.region.confine(corrected))
    return Setting(prior, data, calibrations, rng), corrected, gains


def prior_for(segment: Segment, network: Network | None, hints: Hints) -> Prior:
    """The prior, which depends on the noise curves and the times, and not on the strain."""
    region, frequencies = Region.of(segment, hints), segment.grid.frequencies
    spectrum = (np.maximum(frequencies, region.band[0]) / region.band[0]) ** (-7 / 3)
    sensitivities = (segment.weight / segment.weight.max()) ** 2 @ spectrum
    return Prior(region, network, hints.direction, sensitivities / sensitivities.sum())


def _nuisances(
    setting: Setting, glitches: Glitches, wave: Array, frequencies: Array
) -> tuple[Array, Array]:
    """The mean strain of the glitches and of the calibration's errors, given the `wave`."""
    data, errors = setting.data, np.zeros(wave.shape, complex)
    in_band = np.isin(frequencies, data.frequencies)
    own = (wave[:, in_band] / data.unit).astype(data.overwhitened.dtype)
    residual = data.minus(own)
    if setting.calibrations:
        given = setting.glitch.marginalise(glitches, residual)[0]
        errors[:, in_band] = setting.calibration_errors(given, own)
        residual = residual.minus(errors[:, in_band].astype(own.dtype))
    return setting.glitch.spectra(glitches, residual, frequencies), errors * data.unit


def _ln_merger(setting: Setting, evidence: Evidence) -> float | None:
    """The ln Bayes factor of a chirp over glitches, were those as common here as anywhere."""
    if Hypothesis.CHIRP not in evidence.prior_weights:
        return None
    return evidence.of(Hypothesis.CHIRP).ln_evidence - setting.ln_glitch_only


def _coherence(setting: Setting, evidence: Evidence, names: tuple[str, ...]) -> Coherence:
    """One source, against a transient of its own in one or more of the detectors."""
    rows = dict.fromkeys(clump.row for clump in transients(setting.glitch, setting.glitch_only))
    # With no glitch in the best fit, the rival is the best wavelet that was not worth fitting.
    ln_next = float(ln_sum(np.array([fit.ln_next for fit in setting.glitch_only])))
    ln_bayes = evidence.statistic - (0.0 if rows else float(np.clip(ln_next, -20, 0)))
    coherent = evidence.statistic > DETECTION_THRESHOLD
    return Coherence(coherent, ln_bayes, tuple(names[row] for row in rows))
