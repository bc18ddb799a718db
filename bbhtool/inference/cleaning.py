"""Take the fitted glitches out of an event's data, and give them as strain."""

from dataclasses import replace

import numpy as np

from bbhtool.arrays import taper
from bbhtool.data.event import EventData
from bbhtool.data.layout import hull
from bbhtool.gaussian import inner
from bbhtool.inference.bands import Excerpt
from bbhtool.inference.distant import RemovedGlitches
from bbhtool.models.reconstruction import Glitch, Reconstruction
from bbhtool.series import Array, Strain

MARGIN, FADE = 0.5, 0.5  # in the layout's unit: around a glitch's wavelets, and then to zero


def without_glitches(
    event: EventData, found: Reconstruction, distant: RemovedGlitches
) -> tuple[EventData, RemovedGlitches]:
    """The event less the glitches that were fitted with its wave, and every glitch so far."""
    if not found.glitches or found.glitch_spectra is None:
        return event, distant
    segment, own = event.segment, event.by_detector
    spectra, names = _by_detector(event, found, found.glitch_spectra)
    cleaned = replace(
        event,
        segment=replace(segment, whitened=segment.whitened - found.glitch_spectra * segment.weight),
        by_detector=replace(own, whitened=own.whitened - spectra * own.weight),
    )
    near = [replace(one, detector=names[one.detector]) for one in found.glitches]
    everything = distant.spectra + event.surroundings.grid.from_part(spectra, own.grid)
    return cleaned, RemovedGlitches((*near, *distant.glitches), everything)


def _by_detector(
    event: EventData, found: Reconstruction, fitted: Array
) -> tuple[Array, dict[str, str]]:
    """A shared site's glitches go to the detector that holds them, and take its name."""
    own, names = event.by_detector, {}
    spectra = np.zeros(own.psd.shape, complex)
    for name, rows, glitch, wave in zip(
        event.segment.detectors, event.sites, fitted, found.signal.estimate, strict=True
    ):
        row, scale = rows[0], 1.0
        if len(rows) > 1 and glitch.any():
            shapes = glitch * own.weight[list(rows)]
            left = own.whitened[list(rows)] - wave * found.detected * own.weight[list(rows)]
            sizes = np.array([inner(one, one) for one in shapes]) + 1e-300
            scales = np.array([inner(*pair) for pair in zip(shapes, left, strict=True)]) / sizes
            best = int(np.argmax(scales**2 * sizes))
            row, scale = rows[best], scales[best]
        spectra[row], names[name] = scale * glitch, own.detectors[row]
    return spectra, names


def glitch_strain(event: EventData, removed: RemovedGlitches, row: int) -> Strain | None:
    """One detector's glitches on its own samples, with zeros between them."""
    name, grid, unit = event.by_detector.detectors[row], event.surroundings.grid, event.layout.unit
    own: list[Glitch] = [one for one in removed.glitches if one.detector == name]
    if not own:
        return None
    spans = [(one.span[0] - MARGIN * unit, one.span[1] + MARGIN * unit) for one in own]
    start, end = hull(*spans)
    valid = event.surroundings.valid[event.site_of(row)]
    excerpt = Excerpt.around(grid, (start - FADE * unit, end + FADE * unit), valid, unit)
    strain = excerpt.strain(name, removed.spectra[row], event.sampling[name])
    times = strain.start - grid.reference + np.arange(len(strain.values)) / strain.rate
    windows = [taper(times, span, (span[0] - FADE * unit, span[1] + FADE * unit)) for span in spans]
    return replace(strain, values=strain.values * (1 - np.prod(1 - np.array(windows), axis=0)))


def subtract(strain: Strain, glitch: Strain | None) -> Strain:
    """`strain` less a glitch that lies on the same samples."""
    values = strain.values.copy()
    if glitch is not None:
        first = round((glitch.start - strain.start) * strain.rate)
        values[first : first + len(glitch.values)] -= glitch.values[: len(values) - first]
    return replace(strain, values=values)
