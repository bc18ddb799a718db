"""The analyses as plain functions. They print nothing and write nothing.

Keywords beyond those listed are the command's options, with underscores: `gps_start=` is
--gps-start. They have the same defaults and pass the same checks. Bad input raises `InputError`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bbhtool.api.inputs import Curves, Instant, Strains, as_curves, as_strains, as_time
from bbhtool.api.result import Result
from bbhtool.api.run import run
from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.models.linear.gaussian import GaussianPrior
from bbhtool.series import Interval


def reconstruct(
    strain: Strains | None = None,
    time: Instant | None = None,
    *,
    method: str | None = None,
    psd: Curves | None = None,
    window: Interval | None = None,
    band: Interval | None = None,
    mass: float | None = None,
    prior: GaussianPrior | AnyPath | None = None,
    **options: Any,
) -> Result:
    """The waveform that one detector saw within about 50 ms of `time`.

    `window` is in seconds from `time`, `band` in Hz, and `mass` in redshifted solar masses.
    `method` defaults to "auto", or to "gaussian" where there is a `prior`.
    """
    options |= {"psd": psd, "window": window, "band": band, "mass": mass}
    return _event("reconstruct", strain, time, method, prior, options)


def network(
    strain: Strains | None = None,
    time: Instant | None = None,
    *,
    method: str | None = None,
    psd: Curves | None = None,
    window: Interval | None = None,
    band: Interval | None = None,
    mass: float | None = None,
    prior: GaussianPrior | AnyPath | None = None,
    ra: float | None = None,
    dec: float | None = None,
    **options: Any,
) -> Result:
    """h+ and hx from two or more detectors, and a sky map unless `ra` and `dec` (rad) are given.

    The rest is as in `reconstruct`.
    """
    options |= {"psd": psd, "window": window, "band": band, "mass": mass, "ra": ra, "dec": dec}
    return _event("network", strain, time, method, prior, options)


def measure_visibility(
    strain: Strains | None = None, time: Instant | None = None, **options: Any
) -> Result:
    """Each detector's band-pass SNR at `time`, as `bbhtool visibility FILE...` gives it."""
    return _with_strain("visibility", strain, time, options)


def forecast(
    mass: float | Sequence[float],
    *,
    distance: float | None = None,
    redshift: float | None = None,
    psd: Curves | None = None,
    **options: Any,
) -> Result:
    """The SNR of each phase for a redshifted total `mass` in suns, at a `distance` in Mpc."""
    options |= {"mass": mass, "distance": distance, "redshift": redshift, "psd": psd}
    curves = as_curves(options, [""])
    if curves and (list(curves) != [""] or options["psd"] or options["asd"]):
        raise InputError("A forecast is for one detector. Give one noise curve, with no key.")
    return run("visibility", options, {"curve": curves[""]} if curves else {})


def info(snr: float, bins: float, **options: Any) -> Result:
    """The bits in a signal of this SNR that fills `bins` real degrees of freedom."""
    return run("info", options | {"snr": snr, "bins": bins})


def accuracy(
    runs: Sequence[AnyPath], *, mass: float | Sequence[float] | None = None, **options: Any
) -> Result:
    """Compare simulations, listed from coarse to fine, as a detector would hear them."""
    return run("accuracy", options | {"runs": runs, "mass": mass})


def survey(waveforms: Sequence[AnyPath], **options: Any) -> Result:
    """Measure the merger and ringdown of each simulation."""
    return run("survey", options | {"waveforms": waveforms})


def match(
    strain: Strains | None = None,
    time: Instant | None = None,
    *,
    template: AnyPath | Sequence[AnyPath] = (),
    **options: Any,
) -> Result:
    """Fit each simulation in `template`, or with `ringdown=True` a damped sinusoid."""
    return _with_strain("match", strain, time, options | {"template": template})


def _event(
    command: str,
    strain: Strains | None,
    time: Instant | None,
    method: str | None,
    prior: GaussianPrior | AnyPath | None,
    options: dict[str, Any],
) -> Result:
    options["method"] = method or (None if prior is None else "gaussian")
    objects: dict[str, Any] = {}
    if isinstance(prior, GaussianPrior):
        objects["gaussian"] = prior
    else:
        options["prior"] = prior
    for name in ("truth", "inspiral"):
        if options.get(name) is not None:
            signals = as_strains(options.pop(name))
            objects[name] = signals[0] if isinstance(signals[0], str) else signals
    return _with_strain(command, strain, time, options, **objects)


def _with_strain(
    command: str, strain: Strains | None, time: Instant | None, options: dict[str, Any], **more: Any
) -> Result:
    files = [] if strain is None else as_strains(strain)
    named = [file.detector for file in files if not isinstance(file, str)]
    if curves := as_curves(options, named if len(named) == len(files) else []):
        more["curves"] = curves
    return run(command, options | {"time": as_time(time)}, {"files": files, **more})
