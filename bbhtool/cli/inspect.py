"""`bbhtool inspect`."""

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options
from bbhtool.cli.command import Invocation, analysis


@analysis("inspect", examples=["bbhtool inspect frames/*.gwf psd.txt --json"])
@options.files()
def command(call: Invocation, files: tuple[str, ...]) -> Outcome:
    """What is in this file?

    For strain: the format, detectors, channels, span, rate, gaps and flags. For a noise curve:
    its band, and whether it is a PSD or an ASD. For a simulation, or a folder of its restarts:
    the modes, radii and times.
    """
    from bbhtool.analyses.inspect import inspect

    return inspect(files, progress=call.progress)
