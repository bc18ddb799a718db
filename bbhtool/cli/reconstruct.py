"""`bbhtool reconstruct`."""

from typing import Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli.command import Invocation, analysis
from bbhtool.cli.event_options import estimation


@analysis(
    "reconstruct",
    output="event",
    examples=[
        "bbhtool reconstruct H1.hdf5 --time 1126259462.42 --method projection "
        "--window -0.12 0.03 --band 35 300 -o out",
        "bbhtool reconstruct --event GW150914 --detector H1",
    ],
)
@estimation()
def command(call: Invocation, files: tuple[str, ...], time: float | None, **rest: Any) -> Outcome:
    """What waveform did this one detector see?"""
    from bbhtool.analyses.event import analyse

    return analyse("reconstruct", files, time, progress=call.progress, **rest).outcome
