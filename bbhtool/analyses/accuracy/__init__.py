"""`accuracy`: is a simulation accurate enough for data analysis? (section VIII)"""

from bbhtool.analyses.accuracy.settings import AccuracySettings
from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome


@public(AccuracySettings)
def accuracy(settings: AccuracySettings) -> Outcome:
    """The error Δ (8.1) between simulations, listed from coarse to fine, as a detector weighs it.

    `mass` is the redshifted total in solar masses, or a list of them. A run that is too coarse is
    no error: see `report["passes"]`. Raises `InputError` if the runs cannot be read, share no
    time, or differ in their mode or units.

    >>> runs = [f"data-samples/simulations/{name}.txt" for name in ("medium", "fine")]
    >>> accuracy(runs, mass=100).report["passes"]
    True
    """
    from bbhtool.analyses.accuracy.run import analyse

    return analyse(settings)
