"""`inspect`: what is in a file."""

from bbhtool.analyses.function import public
from bbhtool.analyses.inspect.settings import InspectSettings
from bbhtool.analyses.outcome import Outcome


@public(InspectSettings)
def inspect(settings: InspectSettings) -> Outcome:
    """Describe strain files, caches, noise curves and simulations, under `report["contents"]`.

    Times are in GPS seconds and rates in Hz. Raises `InputError` for a missing or damaged file.

    >>> (file,) = inspect("data-samples/H1-simulated.gwf").report["contents"]
    >>> file["kind"], file["detectors"]
    ('strain', ['H1'])
    """
    from bbhtool.analyses.inspect.run import analyse

    return analyse(settings)
