"""`info`: how many bits a merger carries, and how many its templates lose."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bbhtool import information
from bbhtool.analyses.info.settings import InfoSettings
from bbhtool.analyses.outcome import Outcome
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT
from bbhtool.io.text import read_text
from bbhtool.methods import SEARCHING
from bbhtool.pages.content import Table
from bbhtool.settings.shared import StrainSettings

LOUDEST = 1e6
MOST_BINS = 1e8
_LABELS = {
    "snr": "SNR",
    "bins": "Bins",
    "total_bits": "Total bits (9.8)",
    "total_bits_exact": "Total bits, exact (B13)",
    "source_bits": "Bits about the source (9.12)",
    "test_bits": "Bits that test general relativity",
    "max_delta": "Largest Δ or grid mismatch that loses one bit",
    "bits_lost": "Bits lost to template error",
    "rate_loss": "Share of events lost to template error",
    "grid_bits_lost": "Bits lost to the grid",
    "grid_rate_loss": "Share of events lost to the grid",
}


@dataclass(frozen=True)
class Signal:
    """The strength and size of a signal, and where they came from."""

    snr: float
    bins: float
    origin: list[str] = field(default_factory=list)  # lines for the summary
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: Sequence[Any] = ()
    warnings: Sequence[str] = ()


def analyse(settings: InfoSettings) -> Outcome:
    snr, bins, files = settings.snr, settings.bins, settings.strain
    report = find_report(files[0]) if len(files) == 1 and isinstance(files[0], str) else None
    if (files or settings.event) and (snr is not None or bins is not None):
        raise InputError("--snr and --bins are measured from the files. Give one or the other.")
    if report is None and (files or settings.event):
        return count_bits(measured_signal(settings), settings)
    for key, each in settings.changed(InfoSettings).items():
        if key != "files" and key in {*StrainSettings.by_key(), "mass"}:
            raise InputError(f"{each.flag} applies only to strain. Leave it out.")
    if report:
        return count_bits(reported_signal(report), settings)
    if snr is None or bins is None:
        raise InputError("Give --snr and --bins, or strain files and --time, or a report.json.")
    return count_bits(Signal(snr, bins), settings)


def measured_signal(settings: InfoSettings) -> Signal:
    """The excess power in strain."""
    from bbhtool.analyses.visibility.measuring import measure

    seen = measure(settings, settings.mass)
    (start, end), (low, high) = seen.results["window"], seen.results["band"]
    origin = (
        f"The SNR is the excess power of {' and '.join(seen.results['detectors'])} from "
        f"{start:+.3g} to {end:+.3g} s and from {low:.4g} to {high:.4g} Hz."
    )
    snr, bins = seen.results["snr"], seen.results["bins"]
    return Signal(snr, bins, [origin], dict(seen.settings), seen.inputs, seen.warnings)


def find_report(name: str) -> Path | None:
    """The report that `name` is, or holds as a results folder. None for anything else."""
    path = Path(name)
    try:
        if path.is_dir():
            return path / REPORT
        if path.suffix.lower() == ".json":
            return path
        with path.open("rb") as file:
            return path if file.read(64).lstrip().startswith(b"{") else None
    except (OSError, ValueError):
        return None  # the strain reader will say what is wrong with it


def reported_signal(path: Path) -> Signal:
    """The SNR and bins of an earlier run."""
    text = read_text(path)
    advice = "Give the report.json of reconstruct, network, or visibility of strain."
    try:
        report = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {advice}") from error
    numbers = [report.get(key) if isinstance(report, dict) else None for key in ("snr", "bins")]
    found = [each for each in numbers if isinstance(each, float) and 0 <= each < math.inf]
    if len(found) < 2:
        raise InputError(f"{path} gives no snr and bins. {advice}")
    origin = [f"The SNR and bins are those of {path}."]
    if report.get("method") in SEARCHING:
        origin.append(
            "Its bins are only the numbers that its prior fitted, so this counts the bits beyond "
            "what that prior assumes. `info` on the strain counts a whole window and band."
        )
    warnings = []
    if report.get("detected") is False:
        warnings.append(f"{path} detected nothing, so these bits may describe only noise.")
    record = {"path": str(path), "sha256": hashlib.sha256(text.encode()).hexdigest()}
    return Signal(found[0], found[1], origin, {}, [record], warnings)


def count_bits(signal: Signal, settings: InfoSettings) -> Outcome:
    """The bits of `signal`, for a source of `params` parameters."""
    snr, bins = signal.snr, signal.bins
    _check(signal)
    parameters = settings.params or min(information.TYPICAL_PARAMETERS, bins)
    total, source = (
        information.total_bits(snr, bins),
        information.source_bits(snr, parameters, bins),
    )
    exact = information.total_bits_exact(math.sqrt(snr**2 + bins), bins) if bins >= 1 else None
    limit = information.max_delta(snr, parameters, bins)
    results = {
        "snr": snr,
        "bins": bins,
        "total_bits": total,
        "total_bits_exact": exact,
        "approximation_holds": information.approximation_holds(snr, bins),
        "source_bits": source,
        "test_bits": total - source,
        "max_delta": limit,
        "max_grid_mismatch": limit and min(limit, 1.0),
    }
    exactly = "" if exact is None else f" ({exact:.4g} exactly)"
    lines = [
        f"SNR {snr:.4g} in {bins:.4g} bins carries about {total:.4g} bits{exactly}.",
        f"{source:.4g} bits describe the source's {min(parameters, bins):.4g} parameters, and the "
        f"other {total - source:.4g} test general relativity.",
        "The source holds under one bit, so no template error can lose one."
        if limit is None
        else f"A template error Δ, or a grid mismatch, below {limit:.3g} loses under one bit.",
    ]
    errors = (
        ("", "A template error Δ", settings.delta),
        ("grid_", "A grid mismatch", settings.grid_mismatch),
    )
    for prefix, words, error in errors:
        if error is not None:
            lost = information.bits_lost(snr, error, parameters, bins)
            missed = information.rate_loss(error)
            results |= {f"{prefix}bits_lost": lost, f"{prefix}rate_loss": missed}
            lines.append(
                f"{words} of {error:g} loses {lost:.3g} bits, "
                f"and up to {100 * missed:.3g}% of events."
            )
    rows = [[label, results[key]] for key, label in _LABELS.items() if key in results]
    return Outcome(
        "info",
        results,
        settings={**signal.settings, "params": max(parameters, 1)},
        inputs=signal.inputs,
        warnings=[*signal.warnings, *_out_of_range(snr, bins, parameters)],
        summary=lines + signal.origin,
        tables=[Table("Information", ["Quantity", "Value"], rows)],
    )


def _check(signal: Signal) -> None:
    if signal.bins == 0:
        raise InputError("That run fitted no bins, so it has no bits. Run `info` on its strain.")
    if signal.snr > LOUDEST or not 1e-6 <= signal.bins <= MOST_BINS:
        raise InputError(
            f"SNR {signal.snr:g} in {signal.bins:g} bins is outside the limits of {LOUDEST:g} for "
            f"the SNR and 1e-06 to {MOST_BINS:g} for the bins. Check --snr and --bins."
        )


def _out_of_range(snr: float, bins: float, parameters: float) -> list[str]:
    warnings = []
    if bins < 1:
        warnings.append("Every formula needs at least one bin, and there is no exact value.")
    elif not information.approximation_holds(snr, bins):
        warnings.append(
            f"SNR {snr:.3g} is lost in the scatter of {bins:.4g} bins of noise, so the approximate "
            "formula (9.8) is outside its range (9.4). The exact value holds, but here it depends "
            "on its prior, which is flat in SNR."
        )
    if parameters > max(bins, 1):
        warnings.append(
            f"{parameters:g} parameters are too many for {bins:.4g} bins, so 9.12 is outside "
            f"its range. Only {bins:.4g} were counted, so every bit describes the source."
        )
    return warnings
