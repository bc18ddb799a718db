"""`info`: how many bits a merger carries, and how many its templates lose."""

from bbhtool.analyses.function import public
from bbhtool.analyses.info.settings import InfoSettings
from bbhtool.analyses.outcome import Outcome


@public(InfoSettings)
def info(settings: InfoSettings) -> Outcome:
    """The bits (9.8) in a signal of this `snr` that fills `bins` real degrees of freedom.

    In their place, `strain` and `time` measure both. Warns where an approximation is outside its
    range. Raises `InputError` for an SNR above 1e6, or more than 1e8 bins.

    >>> info(10, 100).report["total_bits"]  # half a bit for each bin at unit SNR per bin
    50.0
    """
    from bbhtool.analyses.info.run import analyse

    return analyse(settings)
