"""`inject`: strain with a known signal in it, and the signal beside it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.inject.background import ESTIMATED, SPACE, Background, background
from bbhtool.analyses.inject.figure import injection_plot
from bbhtool.analyses.inject.settings import GlitchOptions, InjectSettings
from bbhtool.analyses.inject.source import Described, describe
from bbhtool.analyses.outcome import Outcome
from bbhtool.detectors.described import describe_detectors
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.errors import InputError
from bbhtool.injection.binary import Binary
from bbhtool.injection.signal import Injection, inject, overhead
from bbhtool.injection.sources import Blip, SineGaussian
from bbhtool.io.strain import write_strain
from bbhtool.io.waveforms import NamedSeries
from bbhtool.pages.content import Table
from bbhtool.series import Interval, Strain
from bbhtool.units import RINGDOWN_FREQUENCY

TRUTH = "truth.hdf5"
_NOTABLE_LOSS = 0.02  # of SNR²


def analyse(asked: InjectSettings) -> Outcome:
    custom, band, formats = describe_detectors(asked.detectors), asked.band, asked.format
    base = background(asked, custom, np.random.default_rng(asked.seed))
    in_space = SPACE in base.data
    described = describe(asked, 1e6 if in_space else 70.0, base.lowest)
    settings = {**base.settings, "time": base.time}
    inputs, warnings = list(base.inputs), list(base.warnings)
    direction, distance, delays = None, None, np.zeros(len(base.data))

    if described is None:
        nothing = {
            name: replace(one, values=np.zeros(len(one.values))) for name, one in base.data.items()
        }
        made = Injection(base.data, nothing, dict.fromkeys(base.data, 0.0), 0.0)
        lines = [f"Made {base.words} with no signal, for {', '.join(base.data)}."]
    else:
        network = None if in_space else Network.at(list(base.data), base.time, custom)
        direction = _direction(network, asked.ra, asked.dec, asked.psi)
        if network and direction:
            delays = network.delays(direction.ra, direction.dec)
            settings |= asdict(direction)
        made = inject(
            *(base.data, described.source, base.time, base.curves),
            direction=direction,
            network=network,
            snr=described.snr,
            band=band,
        )
        distance = described.distance and described.distance / made.scale
        settings |= {**described.settings, "snr": described.snr}
        inputs += described.inputs
        warnings += described.warnings + _signal_warnings(described, base, made)
        lines = _signal_lines(described, base, made, distance)

    strains, glitched = _add_glitch(made.data, base, asked, band)
    if glitched:
        lines.append(
            "A {kind} glitch of SNR {snr:g} is in {detector} at GPS {time:.3f}.".format(**glitched)
        )
    detectors = {
        name: {"snr": made.snrs[name], "peak_time": base.time + delay if described else None}
        for name, delay in zip(strains, delays, strict=True)
    }
    files = _files(strains, made.signal, formats)
    lines.append(_next_step(list(strains), formats[0], base, described))
    rows = [
        [name, one.start, one.duration, one.rate, made.snrs[name]] for name, one in strains.items()
    ]
    results = {"time": base.time, "snr": made.snr, "distance": distance, "direction": direction}
    return Outcome(
        "inject",
        {**results, "detectors": detectors, "glitch": glitched},
        settings=settings,
        inputs=inputs,
        warnings=warnings,
        summary=lines,
        figures=[injection_plot(made.signal, base.time)] if described else [],
        files=files,
        series=lambda: [
            NamedSeries.of(f"{name}/{part}", one.values, one.start, one.rate)
            for part, each in (("strain", strains), ("truth", made.signal))
            for name, one in each.items()
        ],
        tables=[Table("Data", ["Detector", "GPS start", "Length (s)", "Rate (Hz)", "SNR"], rows)],
    )


def _direction(
    network: Network | None, ra: float | None, dec: float | None, psi: float
) -> Direction | None:
    if network is None:
        if ra is not None or dec is not None or psi:
            raise InputError(f"The {SPACE} stream is h+ itself. Leave out --ra, --dec and --psi.")
        return None
    if ra is None and dec is None:
        return replace(overhead(network), psi=psi)
    if ra is None or dec is None:
        raise InputError("A direction needs both --ra and --dec, in radians. Give both or neither.")
    return Direction(ra, dec, psi)


def _add_glitch(
    strains: dict[str, Strain], base: Background, options: GlitchOptions, band: Interval | None
) -> tuple[dict[str, Strain], dict[str, Any] | None]:
    if options.glitch is None:
        return strains, None
    name = (options.glitch_detector or next(iter(strains))).upper()
    if name not in strains:
        raise InputError(f"--glitch-detector {name} is not in the data. Use {', '.join(strains)}.")
    frequency = options.glitch_frequency or (3e-3 if name == SPACE else 100.0)
    time, snr = base.time + (options.glitch_offset or 0.0), options.glitch_snr or 30.0
    shape = Blip(frequency) if options.glitch == "blip" else SineGaussian(frequency)
    made = inject({name: strains[name]}, shape, time, base.curves, snr=snr, band=band)
    record = {"kind": options.glitch, "detector": name, "time": time, "snr": snr}
    return strains | made.data, {**record, "frequency": frequency}


def _signal_lines(
    described: Described, base: Background, made: Injection, distance: float | None
) -> list[str]:
    each = ", ".join(f"{snr:.4g} in {name}" for name, snr in made.snrs.items())
    away = f", {distance:.4g} Mpc away" if distance else ""
    return [
        f"Put {described.words} into {base.words}, at SNR {made.snr:.4g}.",
        f"It peaks at GPS {base.time:.3f}{away}. SNR {each}.",
    ]


def _signal_warnings(described: Described, base: Background, made: Injection) -> list[str]:
    warnings, source = [], described.source
    if made.snr == 0:
        warnings.append("The signal lies wholly outside the noise curves' band, so its SNR is 0.")
    if not isinstance(source, Binary):
        return warnings
    name, strain = max(base.data.items(), key=lambda pair: pair[1].start)
    first, curve = source.frequency_at(base.time - strain.start), base.curves[name]
    frequencies = np.geomspace(curve.band[0], 0.06 / source.seconds, 500)
    power = frequencies ** (-4 / 3) / curve.at(frequencies)  # an inspiral's SNR² per ln f
    cut = (frequencies < first) & (frequencies > (source.low_frequency or 0))
    if power[cut].sum() > _NOTABLE_LOSS * power.sum():
        warnings.append(
            f"The data begins with the inspiral already at {first:.3g} Hz, which leaves out about "
            f"{power[cut].sum() / power.sum():.0%} of its SNR². Longer data would hold more."
        )
    if 0.1 / source.seconds > strain.rate / 2:
        ringdown = RINGDOWN_FREQUENCY / source.seconds
        warnings.append(
            f"The ringdown, near {ringdown:.3g} Hz, is at or past the data's Nyquist "
            f"frequency of {strain.rate / 2:g} Hz, and was filtered out. Use a higher rate."
        )
    return warnings


def _files(
    strains: Mapping[str, Strain], truth: Mapping[str, Strain], formats: Sequence[str]
) -> dict[str, Callable[[Path], None]]:
    # gwpy finds a series without being told its name only at the top of a file.
    files: dict[str, Callable[[Path], None]] = {
        f"{name}.{form}": partial(write_strain, strains={f"{name}:STRAIN": strain}, format=form)
        for form in formats
        for name, strain in strains.items()
    }
    return files | {TRUTH: partial(write_strain, strains=truth, format="hdf5")}


def _next_step(names: list[str], form: str, base: Background, described: Described | None) -> str:
    words = ["bbhtool", "network" if len(names) > 1 else "reconstruct"]
    words += [*(f"{name}.{form}" for name in names), "--time", f"{base.time:.15g}"]
    if SPACE in names:
        if (curve := base.curves[SPACE].name) != ESTIMATED:
            words += ["--psd", curve]
        if described and isinstance(described.source, Binary):
            words += ["--mass", f"{described.source.mass:g}"]
    words += ["--truth", TRUTH] if described else []
    return f"To analyse it, from the results folder: {' '.join(words)}"
