"""The harmonics' polarizations and the angles of precession, against LAL."""

import lal
import lalsimulation
import numpy as np
import pytest
from scipy import optimize

from bbhtool.models.chirp import harmonics, population, template

LABELS = [
    (harmonic.degree, harmonic.order - k, harmonic.order)
    for harmonic in (harmonics.DOMINANT, *harmonics.HIGHER)
    for k in harmonic.terms
]


@pytest.mark.parametrize("label", LABELS, ids=str)
def test_a_term_is_polarized_as_its_spherical_harmonic(label):
    # Reflection in the orbit's plane ties the mode −m to m by (−1)^l, and Wigner's rotation into
    # the frame of the total angular momentum adds (−1)^(m − order).
    (degree, m, order), angles = label, np.linspace(0, np.pi, 12)
    right, left = (
        np.array([lal.SpinWeightedSphericalHarmonic(one, 0, -2, degree, n).real for one in angles])
        for n in (m, -m)
    )
    left *= (-1) ** (degree + m - order)
    expected = np.sqrt(np.pi) * np.array([right + left, right - left])
    found = np.array(harmonics.axes([label], np.cos(angles)))[..., 0]
    # The term's amplitude is free, so its sign is too.
    assert found * np.sign(np.vdot(found, expected)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("ratio", "along", "across"), [(0.8, 0, 0.5), (0.5, 0.3, 0.7), (0.25, -0.3, 0.5), (0.1, 0, 0.4)]
)
def test_precession_follows_the_angles_of_imrphenomxp(ratio, along, across):
    # LAL's multiple-scale analysis, from the early inspiral to the last stable orbit.
    mass, frequencies = 40.0, np.geomspace(15, 110, 300)
    sequence, heavy = lal.CreateREAL8Sequence(len(frequencies)), mass / (1 + ratio) * lal.MSUN_SI
    sequence.data = frequencies
    alpha, _, cos_beta = lalsimulation.SimIMRPhenomXPMSAAngles(
        sequence,
        heavy,
        heavy * ratio,
        across,
        0,
        along,
        0,
        0,
        along,
        0.0,
        15.0,
        2,
        lal.CreateDict(),
    )
    turned, tilts = np.unwrap(alpha.data) - alpha.data[0], np.arccos(cos_beta.data)

    chirp = np.append(template.from_masses(mass, np.array(ratio), along), np.zeros(5))
    chirp[population.TILT] = optimize.brentq(
        lambda tilt: population.in_plane_spin(np.full(9, tilt)) - across, -9, 9
    )
    angle, tangent, added = harmonics.precession(chirp, frequencies)
    assert angle[[100, 200, -1]] == pytest.approx(turned[[100, 200, -1]], rel=0.2)
    assert 2 * np.arctan(tangent).mean() == pytest.approx(tilts.mean(), rel=0.2)
    assert added[-1] == pytest.approx(2 * np.trapezoid(1 - cos_beta.data, turned), rel=0.2)
