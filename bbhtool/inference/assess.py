"""From a method's answer to the series, tests and verdict of a `Measurement`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.data.event import EventData
from bbhtool.data.layout import hull
from bbhtool.data.sampling import to_grid
from bbhtool.data.segment import Grid, Segment
from bbhtool.errors import InputError
from bbhtool.gaussian import inner, norm, overlap
from bbhtool.inference.bands import TAPER, Band, Excerpt
from bbhtool.inference.cleaning import glitch_strain
from bbhtool.inference.distant import RemovedGlitches
from bbhtool.inference.features import frequency_track, peak_time
from bbhtool.inference.polarization import (
    MeasuredPolarization,
    MeasuredPolarizations,
    dominant_frame,
)
from bbhtool.inference.residual import energy_in, residual_p
from bbhtool.inference.sky.null import least_null
from bbhtool.inference.vetoes import NullTest, SharedSite, network_null, site_nulls
from bbhtool.models.linear.extent import Extent
from bbhtool.models.reconstruction import FrequencyTrack, Glitch, Reconstruction, Waveforms
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval, Strain

if TYPE_CHECKING:
    from bbhtool.inference.slides import Slides

RESIDUAL_DRAWS = 32
VIEW_SHARE = (0.1, 0.995)  # of the signal's SNR², from its start
VIEW_MARGIN = 0.04  # in the layout's unit


@dataclass(frozen=True)
class DetectorMeasurement:
    """One detector. Whitened series lie on `Measurement.times`, in noise sigmas."""

    strain: Strain  # on the detector's own samples, and zero at both ends
    draws: Callable[..., Array]  # of `strain`, one a row; made on request, all or the first few
    whitened: Band
    data: Array
    residual: Array  # less the wave and the glitches
    glitch: Strain | None  # the sum of its glitches
    whitened_glitch: Array
    truth: Array | None
    frequencies: Array  # evenly spaced over the band analysed
    psd: Array
    snr: float
    band_pass_snr: float
    residual_p: float


@dataclass(frozen=True)
class Measurement:
    """Everything that the report, the files and the figures show."""

    method: str
    data: EventData  # less the glitches
    reconstruction: Reconstruction  # the method's own answer, one row for each site
    detected: bool  # the method's verdict, less what the vetoes reject
    coherent: bool | None  # None for one detector
    times: Array  # seconds from `time`, evenly spaced at the grid's rate
    view: Interval  # the part of `times` that holds most of the signal, for figures
    detectors: Mapping[str, DetectorMeasurement]
    glitches: tuple[Glitch, ...]  # in order of time
    glitch_spectra: Array  # their strain (detector, frequency), on the surroundings' grid
    peak: float  # seconds from `time`, in the loudest detector
    track: FrequencyTrack | None  # there too, for a wave that was found
    polarizations: MeasuredPolarizations | None = None
    null: NullTest | None = None  # for three or more sites
    sites: tuple[SharedSite, ...] = ()
    truth_overlap: float | None = None
    slides: "Slides | None" = None

    @property
    def segment(self) -> Segment:
        """The whitened data, one row for each of `detectors`."""
        return self.data.by_detector

    @property
    def time(self) -> float:
        """GPS seconds."""
        return self.segment.grid.reference


def assess(
    event: EventData,
    method: str,
    found: Reconstruction,
    removed: RemovedGlitches,
    extent: Extent,
    flat_prior: bool,
    truth: Mapping[str, Strain] | None = None,
) -> Measurement:
    """`event` no longer holds the glitches that were `removed`.

    `extent` is where the band-pass SNR and the null energy are summed.
    """
    data, unit = event.by_detector, event.layout.unit
    grid = data.grid
    excerpt = Excerpt.around(grid, found.written or found.span, hull(*data.valid), unit)
    power = np.sum(excerpt.sigmas(found.signal.estimate * event.segment.weight) ** 2, axis=0)
    peak = float(excerpt.times[power.argmax()])
    detectors = {
        name: _detector(event, row, found, removed, excerpt, extent, peak, truth or {})
        for row, name in enumerate(data.detectors)
    }

    polarizations = null = None
    if event.network and found.direction and found.polarizations:
        response = Response.toward(event.network, found.direction)
        polarizations = _polarizations(event, response, found.polarizations, excerpt, flat_prior)
        if len(event.sites) > 2:
            null = network_null(event, response, extent, found.snr)
            if found.sky:  # with two sites every direction leaves no null energy
                most_likely = least_null(event.segment, event.network, extent)
                found = replace(found, sky=replace(found.sky, most_likely=most_likely))
    sites = site_nulls(event, excerpt.clip(found.span), peak, found.detector_snrs)

    vetoed = not all(site.null.passes for site in sites)
    coherent = None
    if len(detectors) > 1:
        coherent = not vetoed and (found.coherence.coherent if found.coherence else found.detected)
    loudest = int(np.argmax(found.detector_snrs))
    return Measurement(
        method=method,
        data=event,
        reconstruction=found,
        detected=found.detected and not vetoed,
        coherent=coherent,
        times=excerpt.times,
        view=_view(excerpt, power),
        detectors=detectors,
        glitches=tuple(sorted(removed.glitches, key=lambda glitch: glitch.time)),
        glitch_spectra=removed.spectra,
        peak=peak_time(event.segment, found.signal.estimate, loudest),
        track=frequency_track(event.segment, found.signal, loudest)
        if found.detected and found.sampling
        else None,
        polarizations=polarizations,
        null=null,
        sites=tuple(sites),
        truth_overlap=_truth_overlap(event, detectors, truth) if truth else None,
    )


def _detector(
    event: EventData,
    row: int,
    found: Reconstruction,
    removed: RemovedGlitches,
    excerpt: Excerpt,
    extent: Extent,
    peak: float,
    truth: Mapping[str, Strain],
) -> DetectorMeasurement:
    data, site = event.by_detector, event.site_of(row)
    grid, name, weight = data.grid, data.detectors[row], data.weight[row]
    estimate, draws = found.signal.estimate[site], found.signal.draws[:, site]
    sampling = event.sampling[name]
    own = Excerpt.around(grid, found.written or found.span, data.valid[row], excerpt.unit)
    whitened, seen = excerpt.sigmas(estimate, weight), excerpt.sigmas(data.whitened[row])
    part, inner = found.signal.grid, excerpt.on(found.signal.grid)
    deviations = draws - grid.to_part(estimate, inner.grid).astype(draws.dtype)
    deviations *= data.weight_on(inner.grid)[row].astype(draws.real.dtype)
    wave = estimate + np.broadcast_to(found.miscalibration, found.signal.estimate.shape)[site]
    glitch = glitch_strain(event, removed, row)
    spectrum = _on_grid(glitch, grid, own.unit) if glitch else 0 * estimate
    whitened_glitch = excerpt.sigmas(spectrum, weight)
    # A wave that was not detected is a second fit of what the glitches hold.
    taken = wave * (found.detected or not found.glitches)
    energy, bins = energy_in(grid, data.whitened[row], weight > 0, extent)
    used = slice(*np.flatnonzero(weight)[[0, -1]] + [0, 1])
    # A detector holds its own share of the SNR of a site that it shares.
    share = norm(estimate * weight) / (norm(estimate * event.segment.weight[site]) or 1)
    return DetectorMeasurement(
        strain=own.strain(name, estimate, sampling),
        draws=partial(own.draws, draws, part, sampling),
        whitened=excerpt.band(whitened, inner, inner.sigmas(deviations)),
        data=seen + whitened_glitch,
        residual=seen - excerpt.sigmas(taken, weight),
        glitch=glitch,
        whitened_glitch=whitened_glitch,
        truth=excerpt.sigmas(_on_grid(truth[name], grid, own.unit), weight)
        if name in truth
        else None,
        frequencies=grid.frequencies[used],
        psd=data.psd[row, used],
        snr=found.detector_snrs[site] * (share if len(event.sites[site]) > 1 else 1),
        band_pass_snr=float(np.sqrt(max(energy / bins - 1, 0))) if bins else 0.0,
        residual_p=residual_p(
            data,
            row,
            taken * weight,
            own.clip(found.span),
            peak,
            own.unit,
            deviations[:RESIDUAL_DRAWS],
            part,
        ),
    )


def _polarizations(
    event: EventData, response: Response, waves: Waveforms, excerpt: Excerpt, flat_prior: bool
) -> MeasuredPolarizations:
    assert response.direction is not None
    frame = dominant_frame(event.segment, response, waves, flat_prior)
    inner = excerpt.on(waves.grid)
    estimate, offsets = (
        excerpt.tapered(waves.estimate),
        inner.tapered(waves.deviations(excerpt.grid)),
    )
    plus, cross = (excerpt.band(estimate[row], inner, offsets[:, row]) for row in (0, 1))
    dominant, weak = (
        MeasuredPolarization(
            excerpt.band(mix @ estimate, inner, mix.astype(offsets.dtype) @ offsets),
            float(snr),
            float(gain),
            bool(measured),
        )
        for mix, snr, gain, measured in zip(
            frame.rotation, frame.snrs, frame.sensitivities, frame.measured, strict=True
        )
    )
    return MeasuredPolarizations(response.direction, plus, cross, frame.psi, dominant, weak)


def _view(excerpt: Excerpt, power: Array) -> Interval:
    held = np.cumsum(power)
    start, end = np.interp(np.multiply(VIEW_SHARE, held[-1]), held, excerpt.times)
    margin = max(VIEW_MARGIN * excerpt.unit, (end - start) / 10)
    return max(start - margin, excerpt.outer[0]), min(end + margin, excerpt.outer[1])


def _truth_overlap(
    event: EventData, detectors: Mapping[str, DetectorMeasurement], truth: Mapping[str, Strain]
) -> float:
    """5.17 of the strain as written with the whole true signal, so what is left out is a loss."""
    wide, unit = event.surroundings, event.layout.unit
    true, written = [], []
    for site, weight in zip(event.sites, wide.weight, strict=True):
        names = [event.by_detector.detectors[row] for row in site]
        name = next((name for name in names if name in truth), None)
        if name is None:
            raise InputError(
                f"--truth holds {', '.join(truth)}, and not {names[0]}. "
                "Give the file of the true signal in every detector analysed."
            )
        true.append(_on_grid(truth[name], wide.grid, unit) * weight)
        written.append(_on_grid(detectors[name].strain, wide.grid, unit) * weight)
    if not inner(np.array(true), np.array(true)):
        raise InputError("--truth holds no signal near --time. Check that it belongs to this data.")
    return overlap(np.array(true), np.array(written))


def _on_grid(strain: Strain, grid: Grid, unit: float) -> Array:
    """The spectrum of the part of a noise-free series that lies on the grid."""
    times = strain.start - grid.reference + np.arange(len(strain.values)) / strain.rate
    start, end = grid.start, grid.start + grid.duration
    inside = (times >= start) & (times < end - 1 / strain.rate)
    if not inside.any():
        return np.zeros(len(grid.frequencies))
    values = np.nan_to_num(strain.values[inside])
    # Where the series is cut while the signal lasts, a step would spill over the whole band.
    if values[0]:
        values = values * smooth_step((times[inside] - times[inside][0]) / (TAPER * unit))
    return to_grid(values, times[inside][0], strain.rate, grid)
