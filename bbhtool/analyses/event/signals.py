"""What an event's analysis reads besides its strain: a true signal, an inspiral, priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings
from bbhtool.analyses.strain import record_array
from bbhtool.data.event import EventData
from bbhtool.data.sites import output_shares
from bbhtool.errors import InputError
from bbhtool.io.calibration import read_calibrations
from bbhtool.io.remnant import read_remnant
from bbhtool.io.strain import read_strain
from bbhtool.models.calibration import Calibration
from bbhtool.models.linear.gaussian import MeasuredRemnant
from bbhtool.series import Strain

if TYPE_CHECKING:
    from bbhtool.simulations.prior import LearnedPrior

Asked = TypeVar("Asked", bound=ReconstructSettings)


@dataclass(frozen=True)
class KnownSignals:
    """Noise-free strain is by detector, and empty where none was given."""

    truth: dict[str, Strain]
    inspiral: dict[str, Strain]
    learned: "LearnedPrior | None"
    remnant: MeasuredRemnant | None
    calibrations: dict[str, Calibration]  # by site, which is named for its first detector
    inputs: list[dict[str, Any]]


def with_mass(settings: Asked) -> Asked:
    """The settings with the total mass that a remnant implies, where they have none."""
    if settings.mass or not settings.remnant:
        return settings
    return replace(settings, mass=read_remnant(settings.remnant)[0].total_mass)


def read_known(settings: NetworkSettings, data: EventData) -> KnownSignals:
    inputs: list[dict[str, Any]] = []
    truth = _signals(settings.truth, "truth", data, inputs)
    inspiral = _signals(settings.inspiral, "inspiral", data, inputs)
    learned = remnant = None
    if settings.remnant:
        remnant, record = read_remnant(settings.remnant)
        inputs.append(record)
    if own := settings.own_prior:
        inputs += [record_array("mean", own.mean), record_array("covariance", own.covariance)]
    elif isinstance(settings.prior, str):
        from bbhtool.io.prior import read_prior

        learned, record = read_prior(settings.prior)
        inputs.append(record)
    names = data.by_detector.detectors
    calibrations, records = read_calibrations(settings.calibration, [*names, *data.dropped])
    if settings.calibration_error:
        calibrations = (
            dict.fromkeys(names, Calibration.flat(*settings.calibration_error)) | calibrations
        )
    calibrations = _by_site(calibrations, data)
    return KnownSignals(truth, inspiral, learned, remnant, calibrations, inputs + records)


def _by_site(calibrations: dict[str, Calibration], data: EventData) -> dict[str, Calibration]:
    """A site's output is a weighted sum of its detectors, whose errors are taken as independent."""
    own, found = data.by_detector, dict(calibrations)
    for site in data.sites:
        names = [own.detectors[row] for row in site]
        if len(site) == 1 or calibrations.keys().isdisjoint(names):
            continue
        each = [found.pop(name, Calibration.flat(0, 0)) for name in names]
        frequencies = own.grid.frequencies
        parts = output_shares(own, site, data.correlations or {}) * [
            one.median(frequencies) for one in each
        ]
        gain = parts.sum(axis=0)
        errors = [
            [
                np.interp(frequencies, one.frequencies, error)
                for error in (one.amplitude_error, one.phase_error)
            ]
            for one in each
        ]
        amplitude, phase = np.linalg.norm(np.abs(parts / gain)[:, None] * errors, axis=0)
        found[names[0]] = Calibration(frequencies, gain, amplitude, phase)
    return found


def _signals(
    given: str | Sequence[Strain] | None, key: str, data: EventData, inputs: list[dict[str, Any]]
) -> dict[str, Strain]:
    """Noise-free strain around the event, in which zeros are zeros."""
    if not given or not isinstance(given, str):
        series = [one for one in given or () if isinstance(one, Strain)]
        inputs += [record_array(key, one.values) for one in series]
        return {one.detector: one for one in series}
    grid, names = data.surroundings.grid, data.by_detector.detectors
    start, errors = grid.reference + grid.start, []
    # With one detector, a file that names none can only be meant for it.
    for spec in [given] if len(names) > 1 else [given, f"{names[0]}:{given}"]:
        try:
            found = read_strain([spec], (start, start + grid.duration), clean=False)
        except InputError as error:
            errors.append(error)
        else:
            inputs += found.inputs
            return dict(found.strains)
    raise InputError(f"--{key}: {errors[0]}")
