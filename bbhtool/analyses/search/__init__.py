"""`search`: mergers and bursts in strain, with no time given."""

from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.search.settings import SearchSettings


@public(SearchSettings)
def search(settings: SearchSettings) -> Outcome:
    """Find mergers and bursts in the `strain` of two or more detectors, with no time given.

    `report["candidates"]` lists them, most significant first, each with its GPS `time`, `snr` and
    false-alarm rate `far` in Hz. With `output`, it writes as it goes, a second call resumes, and
    the loudest candidates get the analysis of `network`. A block that cannot be read is listed in
    `report["failures"]`. Raises `InputError` for one detector, no time in common, or too little
    data.

    >>> files = ["data-samples/H1-simulated.hdf5", "data-samples/L1-simulated.hdf5"]
    >>> first = search(files).report["candidates"][0]
    >>> round(first["time"], 1), first["far_is_limit"]
    (1126259462.4, True)
    """
    from bbhtool.analyses.search.run import analyse

    return analyse(settings)
