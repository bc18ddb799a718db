"""`survey`: what do these simulations say about mergers in general? (section VI)"""

from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.survey.settings import SurveySettings


@public(SurveySettings)
def survey(settings: SurveySettings) -> Outcome:
    """The duration, band, energy and ringdown of each simulation, in units of its total mass M.

    What a run cannot tell is None, with the cause under `reasons`. The files of `export` and
    `prior` are written by `Result.save`. Raises `InputError` if a run cannot be read, or if none
    is long enough to teach a prior.

    >>> run = survey(["data-samples/simulations/fine.txt"]).report["waveforms"][0]
    >>> round(run["f_ringdown"], 2)  # M f
    0.09
    """
    from bbhtool.analyses.survey.run import analyse

    return analyse(settings)
