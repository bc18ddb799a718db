"""Time and memory of `accuracy`, `survey` and `match`, on model waveforms saved as simulations."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import bbhtool, measure, print_table

sys.path.append(str(Path(__file__).resolve().parents[1]))
from model_runs import SAMPLES, model_strain, save_run


def save_model(path: Path, ratio: float, spin: float, samples: int, step: float) -> Path:
    return save_run(path, *model_strain(ratio, spin, samples, step))


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pair = [save_model(folder / f"{spin}.txt", 1.5, spin, 10**5, 0.2) for spin in (0, 1e-3)]
        masses = [word for mass in np.geomspace(20, 300, 20) for word in ("--mass", mass)]
        many = [
            save_model(
                folder / f"run{n}.txt", rng.uniform(1, 6), rng.uniform(-0.8, 0.8), 10**4, 0.5
            )
            for n in range(100)
        ]
        event = [*sorted(SAMPLES.glob("[HL]1-simulated.hdf5")), "--time", 1126259462.42]
        cases = [
            (
                "`accuracy`, two runs of 10^5 samples, 20 masses",
                "5 s, 500 MB",
                ["accuracy", *pair, *masses],
            ),
            ("`survey`, 100 runs of 10^4 samples", "60 s", ["survey", *many]),
            ("`match`, one template, two detectors", "", ["match", *event, "--template", many[0]]),
            ("`match --ringdown`, two detectors", "", ["match", *event, "--ringdown"]),
        ]
        usages = [measure(bbhtool(*words)) for _, _, words in cases]
    print_table(
        ["Command", "Time (s)", "Memory (MB)", "Target"],
        [
            [title, usage.seconds, usage.megabytes, target]
            for (title, target, _), usage in zip(cases, usages, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
