"""What was found in an event, and how far to trust it, in a few lines."""

from bbhtool.analyses.event.glitch_report import glitch_lines, glitch_warnings
from bbhtool.analyses.event.report import arrival_delays, favoured_prior
from bbhtool.inference.assess import Measurement
from bbhtool.inference.slides import Slides
from bbhtool.methods import SEARCHING

POOR_RESIDUAL = 0.003
SUPPORTING_SNR = 3.5  # a detector under this could hold noise alone
CLEAR_LN_BAYES = 3.0  # odds of 20 to 1
PRIOR_NAMES = {
    "burst": "a burst",
    "chirp": "a chirp",
    "chirp+wavelets": "a chirp with extra wavelets",
}


def event_summary(measurement: Measurement, slides: Slides | None = None) -> list[str]:
    """The verdict first."""
    if measurement.detected:
        lines = [
            _verdict(measurement),
            _fidelity(measurement),
            _prior(measurement),
            _merger(measurement),
            _support(measurement),
            *glitch_lines(measurement),
            _residual(measurement),
            _arrivals(measurement),
            _sky(measurement),
            _polarizations(measurement),
        ]
    else:
        lines = [*_not_found(measurement), *glitch_lines(measurement)]
    if slides is not None:
        lines.append(
            f"Noise did as well in {slides.louder} of {len(slides.background)} time slides: a "
            f"false-alarm probability of {slides.false_alarm_probability:.2g}"
            f"{'' if slides.louder else ' or less'}."
        )
    if measurement.truth_overlap is not None:
        lines.append(f"The overlap with the true signal is {measurement.truth_overlap:.4f}.")
    return [line for line in lines if line]


def event_warnings(measurement: Measurement) -> list[str]:
    """What a reader of the series alone would take for more than it is."""
    warnings = glitch_warnings(measurement)
    frame, null = measurement.polarizations, measurement.null
    if measurement.coherent is not None and frame is None:
        warnings.append(
            f"{_listed(list(measurement.detectors))} share one site and orientation, so they give "
            "neither a direction nor the two polarizations."
        )
    if null and not null.passes and measurement.detected:
        warnings.append(
            f"The null energy is {null.energy:.0f} where noise gives {null.bins:.0f}: no wave from "
            "this direction explains all detectors. Check the direction, and look for a glitch."
        )
    return warnings


def _verdict(measurement: Measurement) -> str:
    snr, detectors = measurement.reconstruction.snr, measurement.detectors
    when = f"peaking at GPS {measurement.time + measurement.peak:.3f}"
    if len(detectors) == 1:
        return f"Found a signal with SNR {snr:.1f} in {next(iter(detectors))}, {when}."
    each = ", ".join(f"{name} {one.snr:.1f}" for name, one in detectors.items())
    kind = "a coherent signal" if measurement.coherent else "excess power"
    return f"Found {kind} with SNR {snr:.1f} ({each}), {when}."


def _not_found(measurement: Measurement) -> list[str]:
    coherence = measurement.reconstruction.coherence
    written = "The best estimate is still written, but it is not a measurement of a wave."
    for site in measurement.sites:
        if not site.null.passes:
            loudest = max(
                site.detectors, key=lambda name: measurement.detectors[name].band_pass_snr
            )
            return [
                f"No wave: {_listed(site.detectors)} share a site and disagree.",
                f"Their null energy is {site.null.energy:.0f} where noise gives "
                f"{site.null.bins:.0f}, which points to a glitch in {loudest}.",
                written,
            ]
    if coherence and coherence.transients and not coherence.coherent:
        what = "a glitch" if len(coherence.transients) == 1 else "unrelated glitches"
        return [
            f"No wave: this looks like {what} in {_listed(coherence.transients)}.",
            "The detectors do not agree on one source (ln Bayes factor "
            f"{coherence.ln_bayes:.1f} against unrelated transients)."
            + " Check --ra and --dec too."
            * (measurement.reconstruction.sky is None),
            written,
        ]
    lines = [f"Nothing was found in {_listed(list(measurement.detectors))}.", written]
    if measurement.coherent and measurement.method not in SEARCHING:
        lines.append(
            f"The detectors do agree on a transient, which the noise in this method's "
            f"{measurement.reconstruction.bins:.0f} bins buries. Narrow --window and --band, "
            "or use --method auto."
        )
    if _poor_residuals(measurement):
        lines.append(_residual(measurement))
    return lines


def _fidelity(measurement: Measurement) -> str:
    found = measurement.reconstruction
    fidelity, (start, end) = found.fidelity, found.span
    digits = 2 + sum(fidelity.upper > 1 - 10.0**-nines for nines in range(2, 6))
    # A fixed prior knows nothing of a signal outside its window and band.
    part = (
        "waveform" if measurement.method in SEARCHING else "waveform's part in that window and band"
    )
    return (
        f"The estimate ({measurement.method}, {found.bins:.0f} bins, {start:+.3g} to {end:+.3g} s) "
        f"should overlap the true {part} by {fidelity.expected:.{digits}f} "
        f"(90%: {fidelity.lower:.{digits}f} to {fidelity.upper:.{digits}f})."
    )


def _prior(measurement: Measurement) -> str:
    best, evidences = favoured_prior(measurement), measurement.reconstruction.ln_bayes
    if best is None or "chirp" not in evidences or "burst" not in evidences:
        return ""
    rival = "burst" if best == "chirp" else "chirp"
    margin = evidences[best] - evidences[rival]
    line = (
        f"The data favours {PRIOR_NAMES.get(best, best)} over {PRIOR_NAMES[rival]}"
        f"{'' if margin > CLEAR_LN_BAYES else ', but only just'} (ln Bayes factor {margin:.1f})."
    )
    if best != "chirp" and margin > CLEAR_LN_BAYES:
        line += " There is power that a chirp does not explain."
    return line


def _merger(measurement: Measurement) -> str:
    if (merger := measurement.reconstruction.merger) is None:
        return ""
    mass, ringing = merger.total_mass, merger.ringdown_frequency
    kinds = {
        "higher harmonics": merger.harmonics,
        "precession-like modulation": merger.precession,
        "eccentricity-like modulation": merger.eccentricity,
    }
    shown = [
        f"{name} (ln Bayes factor {value:.1f})"
        for name, value in kinds.items()
        if value > CLEAR_LN_BAYES
    ]
    return (
        f"Its redshifted total mass is about {mass.median:.3g} M☉ ({mass.lower:.3g} to "
        f"{mass.upper:.3g}), which rings down at {ringing.median:.3g} Hz ({ringing.lower:.3g} to "
        f"{ringing.upper:.3g}). "
        + (f"It shows {_listed(shown)}." if shown else "No harmonics or modulation stand out.")
    )


def _support(measurement: Measurement) -> str:
    """How far a signal rests on its shape, where no second site confirms it."""
    found = measurement.reconstruction
    if len(found.detector_snrs) > 1:
        heard = [name for name, one in measurement.detectors.items() if one.snr > SUPPORTING_SNR]
        if len(heard) != 1 or measurement.method not in SEARCHING:
            return ""
        return f"Only {heard[0]} supports it: the others are too weak here to confirm or deny it."
    alone = "One site alone cannot tell a wave from a glitch"
    if found.ln_merger is None:
        return f"{alone}."
    odds = f"ln Bayes factor {found.ln_merger:.1f} for a chirp over glitches"
    if found.ln_merger > CLEAR_LN_BAYES:
        return f"{alone}, except by its shape, and this looks like a merger ({odds})."
    return f"{alone}, and this could be a glitch ({odds})."


def _poor_residuals(measurement: Measurement) -> dict[str, float]:
    chances = {name: one.residual_p for name, one in measurement.detectors.items()}
    return {name: p for name, p in chances.items() if p < POOR_RESIDUAL}


def _residual(measurement: Measurement) -> str:
    if not (poor := _poor_residuals(measurement)):
        values = ", ".join(f"{one.residual_p:.2g}" for one in measurement.detectors.values())
        return f"The residual looks like noise (p = {values})."
    cause = (
        "there is power that a chirp does not explain. Try --method auto"
        if measurement.method == "chirp"
        else "part of the signal or of a glitch was missed"
    )
    return (
        f"The residual does not look like noise in {_listed(list(poor))} "
        f"(p = {max(min(poor.values()), 1e-99):.1g}): {cause}."
    )


def _arrivals(measurement: Measurement) -> str:
    delays = arrival_delays(measurement)
    if not delays:
        return ""
    first = min(delays, key=lambda name: delays[name])
    later = [
        f"{name} {1e3 * (delay - delays[first]):.1f} ms later"
        for name, delay in sorted(delays.items(), key=lambda item: item[1])
        if delay > delays[first]
    ]
    firsts = [name for name, delay in delays.items() if delay == delays[first]]
    if not later:
        return ""
    return f"It reached {_listed(firsts)} first, then {_listed(later)}."


def _sky(measurement: Measurement) -> str:
    sky = measurement.reconstruction.sky
    if sky is None:
        return ""
    ring = " along a ring" * (len(measurement.reconstruction.detector_snrs) == 2)
    return (
        f"The sky map peaks at ra {sky.best.ra:.2f}, dec {sky.best.dec:+.2f} rad, with 90% in "
        f"{sky.area(0.9):,.0f} square degrees{ring}."
    )


def _polarizations(measurement: Measurement) -> str:
    if (frame := measurement.polarizations) is None:
        return ""
    assumed = f"h+ and hx assume ra {frame.direction.ra:.2f}, dec {frame.direction.dec:+.2f}."
    measured = [one for one in (frame.dominant, frame.weak) if one.measured]
    if len(measured) == 2:
        return (
            f"{assumed} Both polarizations are measured, with SNR {frame.dominant.snr:.1f} "
            f"and {frame.weak.snr:.1f}. The network hears the second {frame.weak.sensitivity:.2f} "
            "times as well."
        )
    if measured:
        return (
            f"{assumed} Only one polarization is measured, with SNR {measured[0].snr:.1f}: read "
            "`plus` and `cross` with their 90% bands"
            f"{', or use `dominant`' if frame.dominant.measured else ''}."
        )
    return f"{assumed} Neither polarization is measured on its own."


def _listed(words: list[str] | tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
