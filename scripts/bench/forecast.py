"""Time and memory of forecasts and bit counts, as whole commands."""

import numpy as np
from measure import bbhtool, measure, print_table

SWEEP = [word for mass in np.geomspace(5, 1000, 200) for word in ("--mass", mass)]
CASES = [
    ("Forecast for one mass", 1, ["visibility", "--mass", 70, "--distance", 440]),
    ("The same for LISA", 1, ["visibility", "--mass", 1e6, "--distance", 1e4, "--psd", "lisa"]),
    ("Forecast for 200 masses", 5, ["visibility", *SWEEP, "--distance", 440]),
    ("Forecast with `--redshift`", "none", ["visibility", "--mass", 70, "--redshift", 0.1]),
    ("Bit count", 1, ["info", "--snr", 10, "--bins", 30, "--delta", 0.001]),
    ("Bit count at SNR 10^5 in 10^4 bins", 1, ["info", "--snr", 1e5, "--bins", 1e4]),
]


def main() -> None:
    rows = []
    for name, target, arguments in CASES:
        usage = measure(bbhtool(*arguments))
        rows.append([name, usage.seconds, target, usage.megabytes])
    print_table(["Command", "Seconds", "Target (s)", "MB"], rows)


if __name__ == "__main__":
    main()
