"""Each command: the function behind it, the question that it answers, and examples."""

from typing import Literal, NamedTuple


class CommandEntry(NamedTuple):
    function: str  # its name in `bbhtool`
    question: str
    examples: list[str]  # of its arguments; `bbhtool --help` shows the first
    # Without -o: write nothing, write to ./bbhtool-<GPS>, or refuse.
    output: Literal["optional", "event", "required"] = "optional"
    runs: tuple[str, ...] = ()  # other commands, whose tables in a config it does not read


COMMANDS = {
    "reconstruct": CommandEntry(
        "reconstruct",
        "What waveform did this one detector see?",
        [
            "H1.hdf5 --time 1126259462.42 -o out",
            "H1.hdf5 --time 1126259462.42 --method projection --window -0.12 0.03 --band 35 300",
            "--event GW150914 --detector H1",
        ],
        "event",
    ),
    "network": CommandEntry(
        "network",
        "What are h+ and hx, and where did they come from?",
        [
            "H1.hdf5 L1.hdf5 --time 1126259462.42 -o out",
            "--event GW150914",
            "H1.hdf5 L1.hdf5 V1.hdf5 --time 1186741861.53 --ra 0.81 --dec -0.81",
        ],
        "event",
    ),
    "visibility": CommandEntry(
        "measure_visibility",
        "Would such a merger stand out of the noise? Does this one?",
        [
            "--mass 70 --distance 440 --psd aligo",
            "--mass 1e5 --mass 1e6 --redshift 3 --psd lisa -o forecast",
            "H1.hdf5 L1.hdf5 --time 1126259462.42 --window -0.12 0.03 --band 35 300",
        ],
    ),
    "info": CommandEntry(
        "info",
        "How many bits does a merger carry, and how many do templates lose?",
        [
            "--snr 25 --bins 60 --delta 0.01",
            "H1.hdf5 L1.hdf5 --time 1126259462.42",
            "out/report.json",
        ],
    ),
    "accuracy": CommandEntry(
        "accuracy",
        "Is my simulation accurate enough for data analysis?",
        ["coarse.h5 fine.h5 --mass 70", "Lev1 Lev2 Lev3 --resolutions 2.4 2 1.6 --snr 50 --check"],
    ),
    "survey": CommandEntry(
        "survey",
        "What do these simulations say about mergers in general?",
        ["run1.h5 run2.h5 -o survey", "run1 run2 run3 --prior prior.h5"],
    ),
    "match": CommandEntry(
        "match",
        "Does this simulation fit the data, and with which mass?",
        [
            "H1.hdf5 L1.hdf5 --time 1126259462.42 --template run1.h5",
            "H1.hdf5 L1.hdf5 --time 1126259462.42 --ringdown --after 0.003",
        ],
    ),
    "inject": CommandEntry(
        "inject",
        "Give me data with a known signal in it.",
        [
            "--mass 70 --snr 25 -o data",
            "H1.hdf5 L1.hdf5 --time 1126259470 --signal sine-gaussian --snr 15 -o burst",
            "--psd lisa --mass 1e6 --snr 1000 -o lisa",
            "--signal none --glitch blip --glitch-detector L1 -o glitch",
        ],
        "required",
    ),
    "inspect": CommandEntry(
        "inspect", "What is in this file?", ["H1.hdf5", "frames/*.gwf psd.txt --json"]
    ),
    "batch": CommandEntry(
        "batch",
        "Do that for a thousand events, here or on a cluster.",
        [
            "events.csv --jobs 4 -o catalogue",
            "events.csv --engine slurm --partition short --wait -o catalogue",
            "events.csv --engine htcondor --accounting-group my.tag -o catalogue",
        ],
        "required",
        runs=("network", "reconstruct"),
    ),
    "search": CommandEntry(
        "search",
        "Are there any mergers in this strain, and when?",
        [
            "H1.hdf5 L1.hdf5 -o found",
            "H1.lcf L1.lcf V1.lcf --start 2019-05-21T00:00 --end 2019-05-22T00:00 -o day",
            "frames.lcf --engine slurm --rows-per-task 300 --wait -o month",
        ],
        runs=("network",),
    ),
}
