"""The question that each command answers, and an example of its arguments."""

COMMANDS = {
    "reconstruct": (
        "What waveform did this one detector see?",
        "H1.hdf5 --time 1126259462.42 -o out",
    ),
    "network": (
        "What are h+ and hx, and where did they come from?",
        "H1.hdf5 L1.hdf5 --time 1126259462.42 -o out",
    ),
    "visibility": (
        "Would such a merger stand out of the noise? Does this one?",
        "--mass 70 --distance 440 --psd aligo",
    ),
    "info": (
        "How many bits does a merger carry, and how many do templates lose?",
        "--snr 25 --bins 60 --delta 0.01",
    ),
    "accuracy": (
        "Is my simulation accurate enough for data analysis?",
        "coarse.h5 fine.h5 --mass 70",
    ),
    "survey": (
        "What do these simulations say about mergers in general?",
        "run1.h5 run2.h5 -o survey",
    ),
    "match": (
        "Does this simulation fit the data, and with which mass?",
        "H1.hdf5 L1.hdf5 --time 1126259462.42 --template run1.h5",
    ),
    "inject": ("Give me data with a known signal in it.", "--mass 70 --snr 25 -o data"),
    "inspect": ("What is in this file?", "H1.hdf5"),
    "batch": (
        "Do that for a thousand events, here or on a cluster.",
        "events.csv --jobs 4 -o catalogue",
    ),
}
