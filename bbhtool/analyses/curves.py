"""The noise curves that `psd` and `asd` ask for: by name, from files, or in memory."""

from collections.abc import Sequence
from typing import Any

from bbhtool.data.screening import trusted_curve
from bbhtool.errors import InputError
from bbhtool.io.curves import Kind, as_curve, curves_for, one_curve
from bbhtool.io.spectra import Spectrum
from bbhtool.series import NoiseCurve, Strain
from bbhtool.settings.objects import NoiseSeries
from bbhtool.settings.shared import NoiseOptions

Records = list[dict[str, Any]]  # for a report's `inputs`


def curves_of(
    settings: NoiseOptions, detectors: Sequence[str], strain: Sequence[str | Strain] = ()
) -> tuple[dict[str, NoiseCurve], Records]:
    """The curve of each detector that has one. Those in memory win over files.

    A lone series serves every detector, unless it names one and the `strain` is in files.
    """
    curves, inputs = curves_for(detectors, *_texts(settings))
    from_files = not all(isinstance(one, Strain) for one in strain)
    own: dict[str, NoiseCurve] = {}
    for kind, series, lone in _in_memory(settings):
        named = series.given_for or series.named_for
        if not (lone or named):
            raise InputError(f'Say whose noise this is, as in {kind}={{"H1": series}}.')
        for name in detectors if lone and not (from_files and named) else [str(named)]:
            if name in own or not (from_files or name in detectors):
                raise InputError(
                    f"The {kind} of {name} is given twice, or {name} has no strain. "
                    "Give one curve for each detector."
                )
            own[name] = _curve(kind, series)
    return curves | own, inputs


def only_curve(settings: NoiseOptions) -> tuple[NoiseCurve, Records]:
    """The curve of an analysis that reads no strain, `aligo` by default."""
    if not (series := _in_memory(settings)):
        return one_curve(*_texts(settings))
    if len(settings.psd + settings.asd) > 1:
        raise InputError("This analysis is for one detector. Give one noise curve.")
    return trusted_curve(_curve(*series[0][:2])), []


def _texts(settings: NoiseOptions) -> list[list[str]]:
    return [[one for one in each if isinstance(one, str)] for each in (settings.psd, settings.asd)]


def _in_memory(settings: NoiseOptions) -> list[tuple[Kind, NoiseSeries, bool]]:
    """Each series, and whether it was given alone and with no key."""
    given: dict[Kind, Sequence[str | NoiseSeries]] = {"psd": settings.psd, "asd": settings.asd}
    return [
        (kind, one, len(each) == 1 and not one.given_for)
        for kind, each in given.items()
        for one in each
        if isinstance(one, NoiseSeries)
    ]


def _curve(kind: Kind, series: NoiseSeries) -> NoiseCurve:
    spectrum = Spectrum(kind, series.given_for, series.frequencies, series.values)
    return as_curve(spectrum, kind, f"the {kind.upper()} in memory")
