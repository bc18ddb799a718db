"""The tables of docs/validation.md, from named groups of trials."""

import sys
from pathlib import Path

import numpy as np
from trials import CLEAR, Trial

sys.path.append(str(Path(__file__).parents[1] / "bench"))
from measure import print_table

Groups = dict[str, list[Trial]]


def overlaps(groups: Groups) -> None:
    rows, everything = [], [one for group in groups.values() for one in group]
    for name, trials in (groups | {"All": everything}).items():
        found = [trial for trial in trials if trial.detected]
        below = sum(trial.overlap < trial.lower for trial in found)
        above = sum(trial.overlap > trial.upper for trial in found)
        reached = [trial.overlap for trial in trials]
        rows.append(
            [
                name,
                *(f"{value:.3f}" for value in (np.median(reached), min(reached))),
                f"{len(found)} of {len(trials)}",
                sum(trial.surprise for trial in found),
                f"{below} / {len(found) - below - above} / {above}",
            ]
        )
    print_table(["Signal", "Median overlap", "Lowest", "Detected", "Surprises", "`fidelity`"], rows)


def detections(groups: Groups) -> None:
    print_table(
        ["Data", "Detected"],
        [
            [name, f"{sum(one.detected for one in trials)} of {len(trials)}"]
            for name, trials in groups.items()
        ],
    )


def sky(groups: Groups) -> None:
    rows = [
        [
            name,
            len(trials),
            *(_share([one.sky_level <= level for one in trials]) for level in (0.5, 0.9)),
            np.median([trial.sky_area for trial in trials]),
        ]
        for name, trials in groups.items()
    ]
    print_table(["Signal", "Cases", "Inside 50%", "Inside 90%", "Median 90% area (deg²)"], rows)


def features(groups: Groups) -> None:
    """How often each 90% range holds the truth, and each kind of structure is announced."""
    ranges, kinds = ("mass", "ringdown", "track"), ("harmonics", "precession", "eccentricity")
    rows = [
        [
            name,
            len(trials),
            *(_share([getattr(one, f"{field}_inside") for one in trials]) for field in ranges),
            *(sum(getattr(one.merger, kind, 0) > CLEAR for one in trials) for kind in kinds),
        ]
        for name, trials in groups.items()
    ]
    print_table(["Signal", "Cases", *(word.title() for word in (*ranges, *kinds))], rows)


def _share(values: list[float]) -> str:
    known = [value for value in values if not np.isnan(value)]
    return f"{np.mean(known):.0%}" if known else ""
