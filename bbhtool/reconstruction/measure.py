"""From a method's answer to the series, tests and verdict of a `Measurement`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.errors import InputError
from bbhtool.noise.inner import inner, norm, overlap
from bbhtool.noise.layout import hull
from bbhtool.noise.sampling import to_grid
from bbhtool.noise.segment import Grid
from bbhtool.reconstruction.extent import Extent
from bbhtool.reconstruction.measurement import (
    DetectorMeasurement,
    Measurement,
    Polarization,
    Polarizations,
)
from bbhtool.reconstruction.polarization import dominant_frame
from bbhtool.reconstruction.residual import energy_in, residual_p
from bbhtool.reconstruction.response import Response
from bbhtool.reconstruction.result import Reconstruction, Waveforms
from bbhtool.reconstruction.scene import Scene
from bbhtool.reconstruction.series import TAPER, Excerpt, band_of
from bbhtool.reconstruction.vetoes import network_null, site_nulls
from bbhtool.series import Array, Interval, Strain

RESIDUAL_DRAWS = 64
VIEW_SHARE = (0.1, 0.995)  # of the signal's SNR², from its start
VIEW_MARGIN = 0.04  # in the layout's unit


def measure(
    scene: Scene,
    method: str,
    found: Reconstruction,
    extent: Extent,
    flat_prior: bool,
    truth: Mapping[str, Strain] | None = None,
) -> Measurement:
    """`extent` is where the band-pass SNR and the null energy are summed."""
    data, unit = scene.conditioned.segment, scene.conditioned.layout.unit
    grid = data.grid
    excerpt = Excerpt.around(grid, found.written or found.span, hull(*data.valid), unit)
    power = np.sum(excerpt.sigmas(found.signal.estimate * scene.segment.weight) ** 2, axis=0)
    peak = float(excerpt.times[power.argmax()])
    detectors = {
        name: _detector(scene, row, found, excerpt, extent, peak, truth or {})
        for row, name in enumerate(data.detectors)
    }

    polarizations = null = None
    if scene.network and found.direction and found.polarizations:
        response = Response.toward(scene.network, found.direction)
        polarizations = _polarizations(scene, response, found.polarizations, excerpt, flat_prior)
        if len(scene.sites) > 2:
            null = network_null(scene, response, extent, found.snr)
    sites = site_nulls(scene, excerpt.clip(found.span), peak, found.detector_snrs)

    vetoed = not all(site.null.passes for site in sites)
    coherent = None
    if len(detectors) > 1:
        coherent = not vetoed and (found.coherence.coherent if found.coherence else found.detected)
    return Measurement(
        method=method,
        segment=data,
        reconstruction=found,
        detected=found.detected and not vetoed,
        coherent=coherent,
        times=excerpt.times,
        view=_view(excerpt, power),
        detectors=detectors,
        polarizations=polarizations,
        null=null,
        sites=tuple(sites),
        truth_overlap=_truth_overlap(scene, detectors, truth) if truth else None,
    )


def _detector(
    scene: Scene,
    row: int,
    found: Reconstruction,
    excerpt: Excerpt,
    extent: Extent,
    peak: float,
    truth: Mapping[str, Strain],
) -> DetectorMeasurement:
    data, site = scene.conditioned.segment, scene.site_of(row)
    grid, name, weight = data.grid, data.detectors[row], data.weight[row]
    estimate, draws = found.signal.estimate[site], found.signal.draws[:, site]
    sampling = scene.conditioned.sampling[name]
    own = Excerpt.around(grid, found.written or found.span, data.valid[row], excerpt.unit)
    whitened, seen = excerpt.sigmas(estimate, weight), excerpt.sigmas(data.whitened[row])
    deviations = (draws[:RESIDUAL_DRAWS] - estimate) * weight
    energy, bins = energy_in(grid, data.whitened[row], weight > 0, extent)
    used = slice(*np.flatnonzero(weight)[[0, -1]] + [0, 1])
    # A detector holds its own share of the SNR of a site that it shares.
    share = norm(estimate * weight) / (norm(estimate * scene.segment.weight[site]) or 1)
    return DetectorMeasurement(
        strain=own.strain(name, estimate, sampling),
        draws=partial(own.draws, draws, sampling),
        whitened=band_of(whitened, excerpt.sigmas(draws, weight)),
        data=seen,
        residual=seen - whitened,
        truth=excerpt.sigmas(_on_grid(truth[name], grid, own.unit), weight)
        if name in truth
        else None,
        frequencies=grid.frequencies[used],
        psd=data.psd[row, used],
        snr=found.detector_snrs[site] * (share if len(scene.sites[site]) > 1 else 1),
        band_pass_snr=float(np.sqrt(max(energy / bins - 1, 0))) if bins else 0.0,
        residual_p=residual_p(
            data, row, estimate * weight, own.clip(found.span), peak, own.unit, deviations
        ),
    )


def _polarizations(
    scene: Scene, response: Response, waves: Waveforms, excerpt: Excerpt, flat_prior: bool
) -> Polarizations:
    assert response.direction is not None
    frame = dominant_frame(scene.segment, response, waves, flat_prior)
    estimate, draws = excerpt.tapered(waves.estimate), excerpt.tapered(waves.draws)
    plus, cross = (band_of(estimate[row], draws[:, row]) for row in (0, 1))
    dominant, weak = (
        Polarization(band_of(mix @ estimate, mix @ draws), float(snr), float(gain), bool(measured))
        for mix, snr, gain, measured in zip(
            frame.rotation, frame.snrs, frame.sensitivities, frame.measured, strict=True
        )
    )
    return Polarizations(response.direction, plus, cross, frame.psi, dominant, weak)


def _view(excerpt: Excerpt, power: Array) -> Interval:
    held = np.cumsum(power)
    start, end = np.interp(np.multiply(VIEW_SHARE, held[-1]), held, excerpt.times)
    margin = max(VIEW_MARGIN * excerpt.unit, (end - start) / 10)
    return max(start - margin, excerpt.outer[0]), min(end + margin, excerpt.outer[1])


def _truth_overlap(
    scene: Scene, detectors: Mapping[str, DetectorMeasurement], truth: Mapping[str, Strain]
) -> float:
    """5.17 of the strain as written with the whole true signal, so what is left out is a loss."""
    wide, unit = scene.surroundings, scene.conditioned.layout.unit
    true, written = [], []
    for site, weight in zip(scene.sites, wide.weight, strict=True):
        names = [scene.conditioned.segment.detectors[row] for row in site]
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
