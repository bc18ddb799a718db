"""One event, from strain to its report: read, whiten, estimate, assess, describe."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbhtool.analyses.event import clean
from bbhtool.analyses.event.figures import event_plots
from bbhtool.analyses.event.methods import Estimator, direction_of, settle_extent
from bbhtool.analyses.event.report import event_results, event_tables
from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings
from bbhtool.analyses.event.signals import read_known, with_mass
from bbhtool.analyses.event.summary import event_summary, event_warnings
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.strain import EventStrain
from bbhtool.data.event import EventData
from bbhtool.data.holes import describe_hidden
from bbhtool.data.layout import plan_layout
from bbhtool.data.network import as_network
from bbhtool.detectors.described import describe_detectors
from bbhtool.errors import InputError
from bbhtool.inference.assess import Measurement, assess
from bbhtool.inference.distant import without_distant
from bbhtool.io.cross_spectra import read_cross_spectra
from bbhtool.io.skymap import write_skymap
from bbhtool.io.waveforms import waveform_files, waveform_series
from bbhtool.methods import FLAT
from bbhtool.models.linear.bases import DEFAULT_WAVELET
from bbhtool.models.linear.extent import choose_extent
from bbhtool.series import Interval

LONG_INSPIRAL = (-22.5, 0.0)  # seconds: 12 solar masses from 20 Hz, with room to spare


class OneDetectorError(InputError):
    """`network` was given a single detector."""


def analyse(asked: ReconstructSettings) -> Outcome:
    asked = with_mass(asked)
    (measurement, strain), settings = _measure(asked), _as_network(asked)
    data, slides = measurement.data, measurement.slides
    outcome = Outcome(
        "network" if settings is asked else "reconstruct",
        event_results(measurement, direction_of(settings), slides),
        settings=_resolved(settings, data),
        inputs=data.inputs,
        warnings=[*data.warnings, *event_warnings(measurement)],
        summary=event_summary(measurement, slides),
        figures=event_plots(measurement),
        files=_files(measurement, settings),
        series=partial(waveform_series, measurement, settings.draws),
        tables=event_tables(measurement),
    )
    if settings.clean:
        return outcome.joined(clean.cleaned(strain.untouched(), measurement), clean.KEY)
    return outcome


def measure_event(asked: ReconstructSettings) -> Measurement:
    """The numbers and series, before any are put into words."""
    return _measure(with_mass(asked))[0]


def _measure(asked: ReconstructSettings) -> tuple[Measurement, EventStrain]:
    settings = _as_network(asked)
    single = settings is not asked
    custom = describe_detectors(settings.detectors)
    cross_spectra, cross_inputs = read_cross_spectra(settings.csd)
    strain = EventStrain(settings, settings.mass, single, settings.detector)

    def estimator_over(cover: Interval | None) -> Estimator:
        rng = np.random.default_rng(settings.seed)
        data, distant = without_distant(_whiten(strain, settings, cover))
        kept = {
            pair: csd for pair, csd in cross_spectra.items() if data.dropped.keys().isdisjoint(pair)
        }
        data = as_network(data, custom, kept)
        return Estimator(settings, data, read_known(settings, data), distant, rng)

    # Sums split over threads round differently, and a search can amplify that.
    with threadpool_limits(1):
        estimator = estimator_over(None)
        found = estimator.run()
        if estimator.starts_too_late(found):
            estimator = estimator_over(LONG_INSPIRAL)
            found = estimator.run()
        estimator.check_start(found)
        data, known, method = estimator.data, estimator.known, settings.method
        mass = found.merger.total_mass.median if found.detected and found.merger else settings.mass
        hidden = describe_hidden(data, found.signal.estimate) if found.detected else []
        data = replace(
            data,
            inputs=(*data.inputs, *cross_inputs, *known.inputs),
            warnings=(
                *data.warnings,
                *estimator.warnings,
                *strain.band_warnings(data, _chosen_band(settings, data), mass),
                *hidden,
            ),
        )
        measurement = assess(
            data, method, found, estimator.removed, estimator.extent, method in FLAT, known.truth
        )
        if settings.slides:
            measurement = replace(measurement, slides=estimator.slides())
    return measurement, strain


def _as_network(settings: ReconstructSettings) -> NetworkSettings:
    """One detector is a network of one."""
    if isinstance(settings, NetworkSettings):
        return settings
    return NetworkSettings.from_keys(settings.values(), progress=settings.progress)


def _whiten(strain: EventStrain, settings: NetworkSettings, cover: Interval | None) -> EventData:
    window, band, fixed = settings.window, settings.band, settings.has_fixed_extent
    if fixed:
        layout = plan_layout(strain.rate, band, window, settings.mass, lowest=strain.lowest())
        extent = settle_extent(settings, layout)
        window, band = extent.window, extent.band
    data = strain.whiten(window, band, cover, widen=fixed and not settings.own_prior, gate=False)
    names, dropped = data.segment.detectors, data.dropped
    if not strain.single and len(names) == 1:
        reasons = "".join(f"{line} " for line in dropped.values())
        raise (InputError if dropped else OneDetectorError)(
            f"{reasons}A network needs two detectors or more, and there is usable strain of "
            f"{names[0]} only. Add another detector's file, or use `bbhtool reconstruct`."
        )
    return data


def _chosen_band(settings: NetworkSettings, data: EventData) -> Interval | None:
    """--band, unless it is the linear method's default, which a report hands to a repeat."""
    if not settings.band or not settings.has_fixed_extent:
        return settings.band
    usual = choose_extent(data.layout, (0, math.inf), mass=settings.mass).band
    return None if settings.band == usual else settings.band


def _resolved(settings: NetworkSettings, data: EventData) -> dict[str, Any]:
    grid = data.segment.grid
    resolved: dict[str, Any] = {
        "time": data.time,
        "rate": grid.rate,
        "analysed_span": (grid.start, grid.start + grid.duration),
        "analysed_band": data.by_detector.band,
    }
    if settings.has_fixed_extent and not settings.own_prior:
        extent = settle_extent(settings, data.layout)
        resolved |= {"window": extent.window, "band": extent.band}
        if settings.method in ("projection", "gaussian"):
            resolved["wavelet"] = settings.wavelet or DEFAULT_WAVELET
    return resolved


def _files(
    measurement: Measurement, settings: NetworkSettings
) -> dict[str, Callable[[Path], None]]:
    files = waveform_files(measurement, settings.format, settings.draws)
    if sky := measurement.reconstruction.sky:
        names = list(measurement.detectors)
        files["skymap.fits"] = partial(
            write_skymap, sky=sky, gps=measurement.time, detectors=names, name=settings.event
        )
    return files
