"""A flat prior on frequencies: the band-pass filter (5.10) and Gürsel and Tinto's estimator (A22).

Each frequency is a problem of its own, with one unknown for each polarization.
"""

import numpy as np

from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.gaussian import solve
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.fit import conclude, in_chunks
from bbhtool.models.reconstruction import Reconstruction, Waveforms
from bbhtool.models.response import Response
from bbhtool.series import Array

RINGING_CYCLES = 3  # of the band's lowest frequency, for which its sharp edge rings


def combination(patterns: Array, weight: Array) -> Array:
    """A22 as a matrix (polarization, detector, frequency) on aligned whitened spectra.

    Where the network sees only one combination of the polarizations, the other is left at zero.
    """
    seen = weight.T[:, :, None] * patterns
    # An orthogonal frame, scaled alike, so that the solver's rank test sees a blind direction.
    gram = seen.swapaxes(1, 2) @ seen
    strengths, frame = np.linalg.eigh(gram)
    seen = seen @ frame * (strengths > 1e-12 * strengths[:, -1:])[:, None, :]
    root = frame @ solve(seen.swapaxes(1, 2) @ seen, np.zeros(strengths.shape)).root
    return np.moveaxis(root @ root.swapaxes(1, 2) @ (weight.T[:, None, :] * patterns.T), 0, -1)


def gursel_tinto(segment: Segment, response: Response) -> Array:
    """The maximum-likelihood strain spectra (polarization, frequency) with no prior at all."""
    aligned = response.align(segment.whitened, segment.grid)
    return _apply(combination(response.patterns, segment.weight), aligned)


def null_streams(segment: Segment, response: Response) -> Array:
    """The aligned whitened data that no wave from this direction explains. Its norm² is A23."""
    fitted = response.patterns @ gursel_tinto(segment, response) * segment.weight
    return response.align(segment.whitened, segment.grid) - fitted


def bandpass(
    segment: Segment, response: Response, extent: Extent, rng: np.random.Generator, draws: int = 200
) -> Reconstruction:
    """Whiten, cut to the window and the band, and solve A22 at each frequency."""
    grid, (start, end), (low, high) = segment.grid, extent.window, extent.band
    gate = (grid.times >= start) & (grid.times < end)
    weight = _without_lines(segment, extent) * (
        (grid.frequencies >= low) & (grid.frequencies < high)
    )
    matrix = combination(response.patterns, weight)
    leverage = np.einsum("dp,pdf,df->d", response.patterns, matrix, weight)
    bins = 2 * leverage * gate.mean()
    if bins.sum() < 1:
        raise InputError(
            f"The window {start:g} to {end:g} s and the band {low:g}-{high:g} Hz hold less than "
            "one bin. Widen --window or --band."
        )
    gated = grid.from_sigmas(grid.to_sigmas(response.align(segment.whitened, grid)) * gate)
    estimate = _apply(matrix, gated)

    def draw(count: int) -> Array:
        noise = np.zeros((count, len(weight), grid.size))
        noise[..., gate] = rng.standard_normal((count, len(weight), gate.sum()))
        return estimate + _apply(matrix, grid.from_sigmas(noise))

    captured = np.sum(np.abs(response.patterns @ estimate * weight) ** 2, axis=-1)
    span = start - RINGING_CYCLES / low, end + RINGING_CYCLES / low
    waves = Waveforms(estimate, in_chunks(draw, draws))
    return conclude(segment, response, waves, span, float(bins.sum()), bins, captured=captured)


def _apply(matrix: Array, aligned: Array) -> Array:
    return np.einsum("pdf,...df->...pf", matrix, aligned)


def _without_lines(segment: Segment, extent: Extent) -> Array:
    """The weight with every line too narrow for the window bridged.

    Undoing the whitening at a line would turn a trace of noise into seconds of loud ringing.
    """
    from scipy.ndimage import grey_closing

    width = min(2 / extent.duration, (extent.band[1] - extent.band[0]) / 8) * segment.grid.duration
    return grey_closing(segment.weight, (1, 2 * int(width / 2) + 1)) * (segment.weight > 0)
