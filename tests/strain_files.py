"""Writers of strain files in other people's layouts, which share no code with the readers."""

import h5py
import lal
import lalframe
import numpy as np

START = 1126259446
RATE = 512
QUALITY = ["DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2", "BURST_CAT3"]
INJECTIONS = [f"NO_{kind}_HW_INJ" for kind in ("CBC", "BURST", "DETCHAR", "CW", "STOCH")]


def noise(seconds=16, rate=RATE, seed=0):
    return 1e-21 * np.random.default_rng(seed).standard_normal(round(seconds * rate))


def gwosc(
    path, values, start=START, rate=RATE, detector="H1", quality=None, injections=None, **names
):
    seconds = int(np.ceil(len(values) / rate))
    with h5py.File(path, "w") as file:
        file["meta/Detector"], file["meta/GPSstart"] = detector, start
        strain = file.create_dataset("strain/Strain", data=values, compression="gzip")
        strain.attrs.update(Xstart=start, Xspacing=1 / rate, Xunits="second", Npoints=len(values))
        for prefix, mask, bits in (
            ("simple/DQ", quality, names.get("quality_bits", QUALITY)),
            ("injections/Inj", injections, names.get("injection_bits", INJECTIONS)),
        ):
            mask = np.full(seconds, 2 ** len(bits) - 1) if mask is None else mask
            file[f"quality/{prefix}mask"] = np.asarray(mask, np.uint32)
            file[f"quality/{prefix}mask"].attrs.update(Xstart=start, Xspacing=1.0)
            file[f"quality/{prefix}Shortnames"] = np.array(bits, "S")
    return str(path)


def hdf5(path, datasets, **attributes):
    """Datasets by name, each array with the same attributes."""
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
            if np.ndim(values):
                file[name].attrs.update(attributes)
    return str(path)


def series(path, values, start=START, rate=RATE, name="H1:STRAIN"):
    """As gwpy saves a series."""
    return hdf5(path, {name: values}, x0=start, dx=1 / rate, xunit="s")


def gwf(path, channels, start=START, seconds=16, frames=None):
    """Channels of any rate and type over `seconds`. `frames` keeps some one-second frames."""
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for first, stop in [(0, seconds)] if frames is None else [(n, n + 1) for n in frames]:
        epoch = lal.LIGOTimeGPS(start) + first
        frame = lalframe.FrameNew(epoch, stop - first, "test", 0, first, 0)
        for name, values in channels.items():
            rate = len(values) / seconds
            part = values[round(first * rate) : round(stop * rate)]
            kind = {"float64": "REAL8", "float32": "REAL4", "int32": "INT4"}[part.dtype.name]
            made = getattr(lal, f"Create{kind}TimeSeries")(
                name, epoch, 0, 1 / rate, lal.DimensionlessUnit, len(part)
            )
            made.data.data = part
            getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, made)
        lalframe.FrameUFrameHWrite(file, frame)
    del file
    return str(path)


def gwosc_text(path, values, start=START, rate=RATE, detector="H1"):
    header = (
        f"Gravitational wave strain for {detector} (see http://losc.ligo.org)\n"
        f"This file has {rate} samples per second\n"
        f"starting GPS {start} duration {len(values) / rate:g}"
    )
    np.savetxt(path, values, "%.16e", header=header)
    return str(path)


def columns(path, values, start=START, rate=RATE, time_format="%.9f", **options):
    rows = np.column_stack([start + np.arange(len(values)) / rate, values])
    np.savetxt(path, rows, [time_format] + ["%.16e"] * (rows.shape[1] - 1), **options)
    return str(path)
