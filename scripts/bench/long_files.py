"""`reconstruct` on 32 s and on 4096 s of strain at 16 kHz, as GWOSC lays out HDF5 and GWF.

Needs 0.6 GB of temporary disk. The target for HDF5 is 1.3 times the short file's time and memory.
"""

import tempfile
from pathlib import Path

import h5py
import lal
import lalframe
import numpy as np
from measure import bbhtool, compare, print_table

from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.series import Array

RATE, SHORT, LONG = 16384, 32, 4096
TIME = 1126259462.0


def strain(seconds: int) -> Array:
    """The same 32 s round the event in both files, and other noise further out."""
    curves = {"H1": named_curve("aligo")}
    rng = np.random.default_rng(0)
    noise = simulate_noise(curves, start=TIME - 64, duration=128, rate=RATE, rng=rng)
    middle = inject(noise, Binary(70), TIME, curves, snr=20).data["H1"].values
    if seconds < 128:
        return middle[(64 - seconds // 2) * RATE : (64 + seconds // 2) * RATE]
    return np.pad(middle, (seconds - 128) // 2 * RATE, "wrap")


def write_hdf5(path: Path, values: Array, start: int) -> None:
    seconds = len(values) // RATE
    with h5py.File(path, "w") as file:
        file["meta/Detector"], file["meta/GPSstart"] = "H1", start
        data = file.create_dataset("strain/Strain", data=values, compression="gzip")
        data.attrs.update(Xstart=start, Xspacing=1 / RATE)
        for name, good in ("simple/DQmask", 127), ("injections/Injmask", 31):
            file[f"quality/{name}"] = np.full(seconds, good, np.uint32)
            file[f"quality/{name}"].attrs.update(Xstart=start, Xspacing=1.0)


def write_gwf(path: Path, values: Array, start: int) -> None:
    """One frame, whose one compressed vector must be read whole."""
    epoch = lal.LIGOTimeGPS(start)
    frame = lalframe.FrameNew(epoch, len(values) / RATE, "bench", 0, 0, 0)
    series = lal.CreateREAL8TimeSeries("H1:STRAIN", epoch, 0, 1 / RATE, lal.StrainUnit, len(values))
    series.data.data = values
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    lalframe.FrameWrite(frame, str(path))


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for format, write in ("HDF5", write_hdf5), ("GWF", write_gwf):
            paths = [Path(folder, str(seconds)) for seconds in (SHORT, LONG)]
            for path, seconds in zip(paths, (SHORT, LONG), strict=True):
                write(path, strain(seconds), int(TIME) - seconds // 2)
            options = ["--time", TIME, "--method", "projection", "--mass", 70, "--no-plots"]
            commands = [bbhtool("reconstruct", one, *options, "-o", f"{folder}/o") for one in paths]
            usages = compare(commands, repeats=4)
            for seconds, usage in zip((SHORT, LONG), usages, strict=True):
                ratios = usage.seconds / usages[0].seconds, usage.megabytes / usages[0].megabytes
                rows.append([format, seconds, usage.seconds, usage.megabytes, *ratios])
    print_table(
        ["Format", "Length (s)", "Time (s)", "Memory (MB)", "Time ratio", "Memory ratio"], rows
    )


if __name__ == "__main__":
    main()
