"""A flat prior on the wavelets inside a window and band (5.5, 5.12)."""

import numpy as np

from bbhtool.noise.segment import Segment
from bbhtool.reconstruction.bases import DEFAULT_WAVELET, require_bins, wavelet_basis
from bbhtool.reconstruction.extent import Extent
from bbhtool.reconstruction.linear import Problem, fit
from bbhtool.reconstruction.response import Response
from bbhtool.reconstruction.result import Reconstruction


def projection(
    segment: Segment,
    response: Response,
    extent: Extent,
    rng: np.random.Generator,
    draws: int = 200,
    wavelet: str = DEFAULT_WAVELET,
) -> Reconstruction:
    """The noise-weighted projection of the data onto the wavelet packets centred in `extent`.

    The segment's band should be wider than the extent's: packets have side lobes, and the data
    there keeps them in check.
    """
    require_bins(extent.bins * response.polarizations)
    basis = wavelet_basis(segment.grid, extent, wavelet)
    return fit(Problem(segment, response, basis, basis.span), None, rng, draws)
