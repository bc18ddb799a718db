"""`reconstruct` and `network`: what waveform did the detectors see?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from bbhtool.analyses.data import Source, load_segment
from bbhtool.analyses.event_methods import Estimator, settle_extent
from bbhtool.analyses.event_request import FLAT, Request
from bbhtool.analyses.outcome import Outcome
from bbhtool.data.event import EventData
from bbhtool.data.network import as_network
from bbhtool.detectors.described import describe_detectors
from bbhtool.errors import InputError
from bbhtool.inference.assess import Measurement, assess
from bbhtool.io.cross_spectra import read_cross_spectra
from bbhtool.io.skymap import write_skymap
from bbhtool.io.waveforms import waveform_files
from bbhtool.models.linear.bases import DEFAULT_WAVELET
from bbhtool.reports.event_figures import event_plots
from bbhtool.reports.event_report import event_results, event_tables
from bbhtool.reports.event_summary import event_summary, event_warnings
from bbhtool.series import Interval, Progress, no_progress

LONG_INSPIRAL = (-22.5, 0.0)  # seconds: 12 suns from 20 Hz, with room to spare


class OneDetectorError(InputError):
    """`network` was given a single detector."""


@dataclass(frozen=True)
class Analysis:
    """The series for a caller in Python, and the outcome for a results folder."""

    measurement: Measurement
    outcome: Outcome


def analyse(
    command: Literal["reconstruct", "network"],
    files: Sequence[Source] = (),
    time: float | None = None,
    *,
    progress: Progress = no_progress,
    **options: Any,
) -> Analysis:
    """Reconstruct one event. `options` are the fields of `Request`."""
    request = Request(**options)
    custom = describe_detectors(request.geometry)
    cross_spectra, cross_inputs = read_cross_spectra(request.csd)

    def prepare(cover: Interval | None = None) -> tuple[EventData, Estimator]:
        loaded = _load(command, files, time, request, cover, progress)
        spectra = {
            pair: one for pair, one in cross_spectra.items() if not set(pair) & set(loaded.dropped)
        }
        return loaded, Estimator(request, as_network(loaded, custom, spectra), progress)

    # Sums split over threads round differently, and a search can amplify that.
    with threadpool_limits(1):
        loaded, estimator = prepare()
        found = estimator.run()
        if estimator.starts_too_late(found):
            loaded, estimator = prepare(LONG_INSPIRAL)
            found = estimator.run()
        scene, extent, flat = estimator.scene, estimator.extent, request.method in FLAT
        measurement = assess(scene, request.method, found, extent, flat, estimator.truth)
        slides = estimator.slides() if request.slides else None

    warnings = [*scene.warnings, *estimator.warnings]
    outcome = Outcome(
        command,
        event_results(measurement, request.direction, slides),
        settings=_settings(request, loaded),
        inputs=[*loaded.inputs, *cross_inputs, *estimator.inputs],
        warnings=warnings + event_warnings(measurement),
        summary=event_summary(measurement, slides),
        figures=event_plots(measurement),
        files=_files(measurement, request),
        tables=event_tables(measurement),
    )
    return Analysis(measurement, outcome)


def _load(
    command: str,
    files: Sequence[Source],
    time: float | None,
    request: Request,
    cover: Interval | None,
    progress: Progress,
) -> EventData:
    single, fixed = command == "reconstruct", request.has_fixed_extent
    if single and (request.method == "gursel-tinto" or request.direction or request.slides):
        raise InputError(
            "A direction, time slides and --method gursel-tinto need several detectors. "
            "Use `bbhtool network`."
        )
    loaded = load_segment(
        files,
        time,
        event=request.event,
        channel=request.channel,
        gps_start=request.gps_start,
        psd=request.psd,
        asd=request.asd,
        curves=request.curves,
        band=request.band,
        window=request.window,
        mass=request.mass,
        cover=cover,
        widen=fixed and not request.gaussian,
        settle=partial(settle_extent, request) if fixed else None,
        single=single,
        detectors=request.detector,
        progress=progress,
    )
    names, dropped = loaded.segment.detectors, loaded.dropped
    if not single and len(names) == 1:
        reasons = "".join(f"{line} " for line in dropped.values())
        raise (InputError if dropped else OneDetectorError)(
            f"{reasons}A network needs two detectors or more, and there is usable strain of "
            f"{names[0]} only. Add another detector's file, or use `bbhtool reconstruct`."
        )
    return loaded


def _settings(request: Request, loaded: EventData) -> dict[str, Any]:
    grid = loaded.segment.grid
    settings: dict[str, Any] = {
        "time": loaded.time,
        "rate": grid.rate,
        "analysed_span": (grid.start, grid.start + grid.duration),
        "analysed_band": loaded.segment.band,
    }
    if request.has_fixed_extent and not request.gaussian:
        extent = settle_extent(request, loaded.layout)
        settings |= {"window": extent.window, "band": extent.band}
        if request.method in ("projection", "gaussian"):
            settings["wavelet"] = request.wavelet or DEFAULT_WAVELET
    return settings


def _files(measurement: Measurement, request: Request) -> dict[str, Callable[[Path], None]]:
    files = waveform_files(measurement, request.format, request.draws)
    if sky := measurement.reconstruction.sky:
        names = list(measurement.detectors)
        files["skymap.fits"] = partial(
            write_skymap, sky=sky, gps=measurement.time, detectors=names, name=request.event
        )
    return files
