"""`match`: does this simulation fit the data, and with which mass? (sections III and VII)"""

from bbhtool.analyses.function import public
from bbhtool.analyses.match.settings import MatchSettings
from bbhtool.analyses.outcome import Outcome


@public(MatchSettings)
def match(settings: MatchSettings) -> Outcome:
    """Fit each simulation in `template` to the strain, or with `ringdown=True` a damped sinusoid.

    Masses are redshifted totals in solar masses, and `after` is in seconds. Where there is no
    signal, the best fit is not `significant`. Raises `InputError` as `reconstruct` does, or if a
    template cannot be read.

    >>> template = "data-samples/simulations/fine.txt"
    >>> result = match("data-samples/H1-simulated.hdf5", 1126259462.42, template=template)
    >>> round(result.report["best"]["mass"], -1)
    70.0
    """
    from bbhtool.analyses.match.run import analyse

    return analyse(settings)
