"""A flat prior on the wavelets inside a window and band (5.5, 5.12)."""

import numpy as np

from bbhtool.data.segment import Segment
from bbhtool.models.linear.bases import DEFAULT_WAVELET, require_bins, wavelet_basis
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.fit import Problem, fit
from bbhtool.models.reconstruction import Reconstruction
from bbhtool.models.response import Response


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
