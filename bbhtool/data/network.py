"""Arrange an event's whitened data by site, and add the geometry that goes with it."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from bbhtool.data.event import EventData
from bbhtool.data.segment import Segment
from bbhtool.data.sites import estimate_correlation, find_sites, reduce_sites
from bbhtool.detectors.geometry import Detector, Network
from bbhtool.errors import InputError
from bbhtool.series import Array

CrossSpectra = Mapping[tuple[str, str], tuple[Array, Array]]
"""Frequencies and the one-sided cross-spectrum <n_a conj(n_b)> in 1/Hz, for pairs of detectors."""


def as_network(
    data: EventData,
    custom: Mapping[str, Detector] | None = None,
    cross_spectra: CrossSpectra | None = None,
) -> EventData:
    """Reduce co-located detectors to one, with supplied or estimated cross-spectra."""
    segment, wide = data.segment, data.surroundings
    names, time = segment.detectors, segment.grid.reference
    network = Network.at(names, time, custom) if len(names) > 1 else None
    sites: list[tuple[int, ...]] = find_sites(network) if network else [(0,)]
    pairs = [pair for site in sites for pair in combinations(site, 2)]
    shared = [{names[a], names[b]} for a, b in pairs]
    for pair in cross_spectra or {}:
        if set(pair) not in shared:
            raise InputError(
                f"--csd names {' and '.join(pair)}, which are not two co-located and aligned "
                f"detectors among {', '.join(names)}. Leave it out."
            )
    if not pairs:
        return replace(data, network=network, sites=sites)

    warnings = []
    near, far = {}, {}
    for a, b in pairs:
        found = _supplied(segment, (a, b), cross_spectra or {}) or estimate_correlation(
            wide, (a, b), [data.layout.protected], data.layout.unit
        )
        if found is None:
            warnings.append(
                f"{names[a]} and {names[b]} share too little data to estimate their "
                "cross-spectrum, so their noises were taken as independent. Give it with --csd."
            )
            continue
        near[a, b] = np.interp(segment.grid.frequencies, *found)
        far[a, b] = np.interp(wide.grid.frequencies, *found)
    reduced = reduce_sites(segment, sites, near)
    network = Network.at(reduced.segment.detectors, time, custom) if len(sites) > 1 else None
    surroundings = reduce_sites(wide, sites, far).segment
    return replace(
        data,
        segment=reduced.segment,
        surroundings=surroundings,
        sites=sites,
        network=network,
        nulls=reduced.nulls,
        correlations=near,
        warnings=(*data.warnings, *warnings),
    )


def _supplied(
    segment: Segment, pair: tuple[int, int], cross_spectra: CrossSpectra
) -> tuple[Array, Array] | None:
    """The correlation that a supplied cross-spectrum implies, in either order of the pair."""
    first, second = (segment.detectors[row] for row in pair)
    if (first, second) in cross_spectra:
        nodes, values = cross_spectra[first, second]
    elif (second, first) in cross_spectra:
        nodes, values = cross_spectra[second, first]
        values = values.conj()
    else:
        return None
    scale = np.sqrt(segment.psd[list(pair)]).prod(axis=0)
    frequencies = segment.grid.frequencies[np.isfinite(scale)]
    if not len(frequencies):
        return None
    if nodes[0] > 1.01 * frequencies[0] or nodes[-1] < 0.99 * frequencies[-1]:
        raise InputError(
            f"The --csd of {first} and {second} covers {nodes[0]:g}-{nodes[-1]:g} Hz, and the "
            f"analysis {frequencies[0]:g}-{frequencies[-1]:g} Hz. Narrow --band to it."
        )
    correlation = np.interp(frequencies, nodes, values) / scale[np.isfinite(scale)]
    if np.quantile(np.abs(correlation), 0.9) > 1.2:
        raise InputError(
            f"The --csd of {first} and {second} is larger than their noises allow. It must be a "
            "one-sided cross-spectrum in 1/Hz, at most the geometric mean of the two PSDs."
        )
    return frequencies, correlation
