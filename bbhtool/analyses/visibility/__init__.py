"""`visibility`: would such a merger stand out of the noise? Does this one?"""

from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.visibility.settings import ForecastSettings, VisibilitySettings


@public(VisibilitySettings)
def measure_visibility(settings: VisibilitySettings) -> Outcome:
    """Each detector's band-pass SNR (4.13) at `time`: its excess power over that of the noise.

    The power is summed over `window` (seconds from `time`) and `band` (Hz), which `mass` (solar
    masses) can set. Raises `InputError` as `reconstruct` does, or if they hold less than one bin.

    >>> result = measure_visibility("data-samples/H1-simulated.hdf5", 1126259462.42, mass=70)
    >>> result.report["detectors"]["H1"]["visible"]
    True
    """
    return _analyse(settings)


@public(ForecastSettings)
def forecast(settings: ForecastSettings) -> Outcome:
    """The SNR of a binary's inspiral, merger and ringdown in one detector.

    `mass` is the redshifted total in solar masses, or a list of them. Raises `InputError` unless
    just one of `distance` (Mpc) and `redshift` is given, or if a noise file misses the merger's
    band. A binary below the band of a named curve has SNR 0.

    >>> near, far = (forecast(70, distance=d).report["forecasts"][0]["snr"] for d in (400, 800))
    >>> round(near / far, 6)
    2.0
    """
    return _analyse(settings)


def _analyse(settings: VisibilitySettings) -> Outcome:
    if settings.has_strain:
        from bbhtool.analyses.visibility.measuring import measure

        return measure(settings, settings.mass[0] if settings.mass else None)
    from bbhtool.analyses.visibility.forecasting import analyse

    return analyse(settings)
