"""`reconstruct` and `network`: what waveform did the detectors see?"""

from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings
from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome


@public(ReconstructSettings)
def reconstruct(settings: ReconstructSettings) -> Outcome:
    """The waveform that one detector saw near `time`, with its 90% band.

    `strain` is raw strain: a gwpy `TimeSeries` or a path. `time` is in GPS seconds or UTC, `window`
    in seconds from it, `band` in Hz, and `mass` in redshifted solar masses. A `prior` implies
    `method="gaussian"`. Finding no signal is no error: see `report["detected"]`. Raises
    `InputError` if the strain is unreadable, filtered, too short, or has a gap on the event.

    >>> result = reconstruct("data-samples/H1-simulated.hdf5", 1126259462.42)
    >>> result.report["detected"], type(result.waveforms["H1/strain"]).__name__
    (True, 'TimeSeries')
    """
    from bbhtool.analyses.event.run import analyse

    return analyse(settings)


@public(NetworkSettings)
def network(settings: NetworkSettings) -> Outcome:
    """h+ and hx from two or more detectors, and a sky map unless `ra` and `dec` (rad) are given.

    `strain` is a list of series or paths, or a dict of them by detector. The rest is as in
    `reconstruct`. A detector with unusable data is dropped with a warning. Raises `InputError` if
    fewer than two remain.

    >>> files = [f"data-samples/{name}-simulated.hdf5" for name in ("H1", "L1")]
    >>> report = network(files, 1126259462.42).report
    >>> report["coherent"], list(report["detectors"])
    (True, ['H1', 'L1'])
    """
    from bbhtool.analyses.event.run import analyse

    return analyse(settings)
