"""`match`: does this simulation or model fit the data? (sections III and VII)"""

from bbhtool.analyses.function import public
from bbhtool.analyses.match.settings import MatchSettings
from bbhtool.analyses.outcome import Outcome


@public(MatchSettings)
def match(settings: MatchSettings) -> Outcome:
    """Fit each simulation in `template` to the strain, or with `ringdown=True` a damped sinusoid.

    Masses are redshifted totals in solar masses, and `after` is in seconds. Where there is no
    signal, the best fit is not `significant`. Raises `InputError` as `reconstruct` does, or if a
    template cannot be read.

    With `samples`, a posterior file, the report's `model` holds the overlap and residual tests of
    its best sample. Samples of another event, and a model that LAL cannot make, are `InputError`s.

    >>> template = "data-samples/simulations/fine.txt"
    >>> result = match("data-samples/H1-simulated.hdf5", 1126259462.42, template=template)
    >>> round(result.report["best"]["mass"], -1)
    70.0
    """
    if not settings.samples:
        return _fit(settings)
    from bbhtool.analyses.match.model import check_model

    if not (settings.template or settings.ringdown):
        return check_model(settings)
    return _fit(settings).joined(check_model(settings), "model")


def _fit(settings: MatchSettings) -> Outcome:
    from bbhtool.analyses.match.run import analyse

    return analyse(settings)
