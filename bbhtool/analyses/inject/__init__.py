"""`inject`: strain with a known signal in it, and the signal beside it."""

from bbhtool.analyses.function import public
from bbhtool.analyses.inject.settings import InjectSettings
from bbhtool.analyses.outcome import Outcome


@public(InjectSettings)
def inject(settings: InjectSettings) -> Outcome:
    """Add a known signal to `strain`, or to simulated noise where none is given.

    `mass` is the redshifted total in solar masses, `distance` is in Mpc and angles are in radians.
    `Result.waveforms` holds each detector's data as `H1/strain` and the signal alone as
    `H1/truth`, and `Result.save` writes the files. Raises `InputError` for an option that does not
    apply to the kind of signal, or a binary that the approximant cannot make.

    >>> made = inject(mass=60, snr=15, duration=16, rate=2048)
    >>> round(made.report["snr"], 6), len(made.waveforms["H1/strain"])
    (15.0, 32768)
    """
    from bbhtool.analyses.inject.run import analyse

    return analyse(settings)
