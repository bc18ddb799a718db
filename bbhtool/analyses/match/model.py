"""`match --samples`: does the published model explain the data? (section VII)"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbhtool.analyses.match import model_report
from bbhtool.analyses.match.model_samples import as_asked, in_gps
from bbhtool.analyses.match.model_verdict import judge
from bbhtool.analyses.match.settings import MatchSettings
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.strain import EventStrain
from bbhtool.consistency.background import SPACING, ModelBackground, run_trials
from bbhtool.consistency.on_source import USUAL_APPROXIMANTS, OnSource, examine, span_for
from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.data.event import EventData
from bbhtool.data.layout import hull
from bbhtool.data.network import as_network
from bbhtool.detectors.described import describe_detectors
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.gaussian import norm
from bbhtool.io.posteriors import read_samples
from bbhtool.parallel import available_cores

MOST_NOISE = 256.0  # seconds on each side of the event
_REMOVED = "was removed as a glitch. The trials avoid loud ones, so its remains may lower a p-value"
_INCOHERENT = "is left by the best sample. It is not coherent, so the residual test leaves it out"


def check_model(settings: MatchSettings, detectors: Sequence[str] = ()) -> Outcome:
    """The overlap and residual tests, on all the strain or on the `detectors` named."""
    assert settings.samples is not None
    file = read_samples(settings.samples)
    warnings = list(file.warnings)
    jobs, progress = settings.jobs or available_cores(), settings.progress
    with threadpool_limits(1):
        strain = EventStrain(settings, None, detectors=detectors)
        given_time = strain.time
        timed = in_gps(file.samples, given_time, settings.samples, warnings)
        samples = as_asked(timed, settings, warnings)
        custom = describe_detectors(settings.detectors)
        data = as_network(_whiten(strain, timed, settings), custom)
        geometry = data.network or Network.at(data.surroundings.detectors, data.time, custom)
        rng = np.random.default_rng(settings.seed)
        event = examine(samples, data.surroundings, geometry, rng, jobs, progress)
        background = run_trials(event, settings.trials, rng, jobs, progress)
        verdict = judge(event, background, rng)
    warnings += [*_doubts(samples, event, background), *verdict.warnings]
    model = {"verdict": verdict.name, "convention": verdict.convention}
    model |= _numbers(settings.samples, event, background)
    return Outcome(
        "match",
        {"best": None, "templates": [], "spacing": None, "ringdown": None, "model": model},
        settings={"time": given_time, "analysed_band": data.surroundings.band},
        inputs=[*data.inputs, file.record],
        warnings=[*data.warnings, *warnings],
        summary=[*verdict.words, *model_report.summary(model)],
        tables=model_report.tables(model),
        figures=model_report.plots(event, background),
    )


def _whiten(strain: EventStrain, samples: PosteriorSamples, settings: MatchSettings) -> EventData:
    """The event and the noise for its trials, with times counted from the samples' merger."""
    if "geocent_time" in samples.columns:
        strain.time = float(np.median(samples.columns["geocent_time"]))
    reach = min(settings.trials * SPACING[0] + 8, MOST_NOISE)
    fallback = {} if settings.estimate_psd else samples.curves
    lowest = settings.band[0] if settings.band else strain.lowest(fallback)
    cover = hull((-reach, reach), span_for(samples, lowest))
    # A gate beside the event could hide an echo.
    data = strain.whiten(None, settings.band, cover, fallback=fallback, gate=False)
    if not data.layout.ground:
        raise InputError("--samples needs the strain of ground detectors, at 64 Hz or more.")
    return data


def _doubts(samples: PosteriorSamples, event: OnSource, background: ModelBackground) -> list[str]:
    warnings, trials = [], len(background.overlaps)
    if not samples.approximant:
        warnings.append(
            f"The samples name no approximant. {event.model.samples.approximant} was taken, since "
            f"they fit best with it of {', '.join(USUAL_APPROXIMANTS)}. Give theirs with "
            "--approximant."
        )
    if background.stretches < trials:
        warnings.append(
            f"The data holds only {background.stretches} independent stretches of "
            f"{background.spacing:.2g} s for {trials} trials. They share noise, so trust no "
            f"p-value below about {1 / (background.stretches + 1):.2g}. Give longer files, or "
            "lower --trials."
        )
    if not event.burst.detected:
        warnings.append("The burst reconstruction detects no signal, so the tests can tell little.")
    start, end = event.stretches.event
    for glitches, meaning in (
        (event.burst.glitches if event.burst.detected else (), _REMOVED),
        (event.comparison.residual.glitches, _INCOHERENT),
    ):
        warnings += [
            f"A transient of SNR {one.snr:.0f} in {one.detector} at GPS "
            f"{event.model.grid.reference + one.time:.2f} {meaning}."
            for one in glitches
            if start <= one.time <= end
        ]
    if event.network is None:
        warnings.append("One detector cannot tell a residual wave from a glitch.")
    if event.model.low_frequency > event.stretches.surroundings.band[0]:
        warnings.append(
            f"The model was cut to its last {-event.model.grid.start:.0f} s, from "
            f"{event.model.low_frequency:.3g} Hz."
        )
    return warnings


def _numbers(source: str, event: OnSource, background: ModelBackground) -> dict[str, Any]:
    found, samples = event.comparison, event.model.samples
    return {
        "overlap": found.overlap,
        "overlap_p": background.overlap_p(found),
        "residual_snr_90": found.residual.snr_90,
        "residual_p": background.residual_p(found),
        "trials": len(background.overlaps),
        "approximant": samples.approximant,
        "reference_frequency": samples.reference_frequency,
        "samples": source,
        "maximised": samples.missing,
        "independent_stretches": background.stretches,
        "snr": norm(event.best.whitened),
        "ln_likelihood": event.best.ln_likelihood,
        "best_sample": {
            name: value
            for name, value in event.best.parameters.items()
            if not name.startswith(("recalib_", "log_"))
        },
        "background": {"overlap": background.overlaps, "residual_snr_90": background.residual_snrs},
    }
