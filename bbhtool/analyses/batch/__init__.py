"""`batch`: many events, on this machine or a cluster."""

from bbhtool.analyses.batch.settings import BatchSettings
from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome


@public(BatchSettings)
def batch(settings: BatchSettings) -> Outcome:
    """Run `network`, or `reconstruct` for one detector, on each row of the CSV file `manifest`.

    Like `search`, it writes as it goes: each row into `output`/<name>/, with figures
    unless `plots=False`, and then the summary. A second call skips the finished rows. A row that
    fails is listed in `report["failures"]`. Raises `InputError`, before any work, for a faulty
    manifest or a folder that another batch is writing to.

    >>> report = batch("examples/events.csv", output="catalogue", dry_run=True).report
    >>> report["rows"], report["pending"]
    (2, 2)
    """
    from bbhtool.analyses.batch.run import analyse

    return analyse(settings)
