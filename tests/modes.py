"""Pieces of a mode that are built without a search, and comparisons of draws with densities."""

import numpy as np
from scipy.stats import qmc

from bbhtool.detectors import sky_grid
from bbhtool.inference.sky.proposal import FittedResponse, SourceProposal
from bbhtool.models.source import COS_INCLINATION, DEC, PSI, PSI_RANGE, RA


def source_proposal(prior, data, element, snr, delays):
    """Untempered, for a wave of the shape `element` (1, frequency) that arrives at `delays`."""
    element = element * snr / np.sqrt(np.abs(element) ** 2 @ data.inverse_psd.mean(axis=0))
    response = FittedResponse(np.full((len(data), 1), len(data) ** -0.5), delays)
    return SourceProposal(prior, data, element[0], element / np.sqrt(2), response, (1.0, 1.0))


def source_quadrature(power):
    """2^power sources, and the volume in solid angle, cos ι and ψ that each stands for."""
    ra, height, tilt, turn = qmc.Sobol(4, seed=1).random_base2(power).T
    columns = 2 * np.pi * ra, np.arcsin(2 * height - 1), np.cos(np.pi * tilt), PSI_RANGE * turn
    volumes = 4 * np.pi * PSI_RANGE * np.pi * np.sin(np.pi * tilt) / len(ra)
    return np.column_stack([*columns, 0 * ra]), volumes


def source_features(sources):
    """The direction's first and second moments, and those of the ellipse."""
    x, y, z = sky_grid.unit_vectors(sources[:, RA], sources[:, DEC]).T
    cosine, turn = sources[:, COS_INCLINATION], 4 * sources[:, PSI]
    ellipse = [cosine, cosine**2, np.cos(turn), np.sin(turn), z * cosine, z * np.sin(turn)]
    return np.column_stack([x, y, z, x * x, z * z, x * y, x * z, y * z, *ellipse])


def assert_draws_match(drawn, points, masses):
    """Each feature's mean lies within four standard errors of that of the quadrature."""
    features, expected = source_features(drawn), masses @ source_features(points) / masses.sum()
    errors = features.std(axis=0) / np.sqrt(len(drawn)) + 1e-9
    np.testing.assert_array_less(np.abs(features.mean(axis=0) - expected) / errors, 4)
