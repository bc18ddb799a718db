"""Damage thousands of copies of each input format, and count how bbhtool ends on them.

    python scripts/fuzz.py [--count 2000] [--seed 0] [--only gwf] [--keep FOLDER]

Each copy must end in a result or in an InputError, which is exit status 2. Every fourth also goes
to `inspect`. Where a copy's numbers differ from the sound file's, `reconstruct` or `survey` runs
on it. Copies run in a worker under a cap on memory and time.
"""

import argparse
import gzip
import multiprocessing
import re
import resource
import shutil
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import h5py
import lal
import lalframe
import numpy as np

from bbhtool.analyses.simulation import Selection, load_simulation
from bbhtool.cli import execute
from bbhtool.errors import InputError
from bbhtool.io.curves import read_curve
from bbhtool.io.strain import read_strain, write_strain
from bbhtool.series import Strain

START, RATE, SECONDS = 1126259446, 512, 8
TIME = START + 5.0
SAMPLE_RUN = Path(__file__).parents[1] / "data-samples/simulations/fine.txt"
MEMORY = 3 << 30  # bytes of address space
PATIENCE = 60  # seconds for one copy
ENDINGS = ("same result", "other result", "exit 2", "traceback", "hang", "crash")
WORDS = [
    b"nan",
    b"-inf",
    b"1e999",
    b"1e-320",
    b"0",
    b"-1",
    b"9" * 30,
    b",",
    b"\n",
    b'"',
    b"\0",
    b"",
]

NOISE = 1e-22 * np.random.default_rng(0).standard_normal(RATE * SECONDS)
FREQUENCIES = np.arange(1.0, 257)
PSD = 2e-44 / RATE * (1 + (10 / FREQUENCIES) ** 4)


def gwosc_hdf5(path: Path) -> None:
    with h5py.File(path, "w") as file:
        file["meta/Detector"], file["meta/GPSstart"] = "H1", START
        strain = file.create_dataset("strain/Strain", data=NOISE, chunks=(512,), compression="gzip")
        strain.attrs.update(Xstart=START, Xspacing=1 / RATE, Xunits="second")
        file["quality/simple/DQmask"] = np.full(SECONDS, 3, np.uint32)
        file["quality/simple/DQmask"].attrs.update(Xstart=START, Xspacing=1.0)
        file["quality/simple/DQShortnames"] = np.array(["DATA", "CBC_CAT1"], "S")


def gwf(path: Path) -> None:
    epoch = lal.LIGOTimeGPS(START)
    frame = lalframe.FrameNew(epoch, SECONDS, "fuzz", 0, 0, 0)
    series = lal.CreateREAL8TimeSeries("H1:STRAIN", epoch, 0, 1 / RATE, lal.StrainUnit, len(NOISE))
    series.data.data = NOISE
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    lalframe.FrameWrite(frame, str(path))


def gwosc_text(path: Path) -> None:
    header = f"For H1\n{RATE} samples per second\nstarting GPS {START} duration {SECONDS}"
    np.savetxt(path, NOISE, "%.8e", header=header)


def zipped_text(path: Path) -> None:
    gwosc_text(path)
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def saved_as(format: str) -> Callable[[Path], None]:
    return lambda path: write_strain(path, [Strain("H1", START, RATE, NOISE)], format)


def cache(path: Path) -> None:
    for start in (0, 4):
        half = Strain("H1", START + start, RATE, NOISE[start * RATE : (start + 4) * RATE])
        write_strain(path.with_name(f"{start}.txt"), [half], "txt")
    path.write_text("".join(f"H H1_X {START + start} 4 {start}.txt\n" for start in (0, 4)))


def curve_text(path: Path) -> None:
    np.savetxt(path, np.c_[FREQUENCIES, PSD], "%g", delimiter=",", header="f (Hz),PSD")


def curve_hdf5(path: Path) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("psd", data=PSD, compression="gzip")
        file["psd"].attrs.update(x0=1.0, dx=1.0, xunit="Hz")


def curve_xml(path: Path) -> None:
    rows = " \n".join(f"{f - 1:g} {psd:g}" for f, psd in zip(FREQUENCIES, PSD, strict=True))
    path.write_text(
        '<?xml version="1.0"?>\n<LIGO_LW><LIGO_LW Name="REAL8FrequencySeries">'
        '<Param Name="f0:param" Type="real_8">1</Param><Array Name="psd:array" Type="real_8">'
        f'<Dim Scale="1">{len(PSD)}</Dim><Dim>2</Dim>'
        f'<Stream Delimiter=" " Type="Local">{rows}</Stream></Array>'
        '<Param Name="instrument:param" Type="lstring">H1</Param></LIGO_LW></LIGO_LW>'
    )


def curve_npy(path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, np.c_[FREQUENCIES, PSD])


def simulation_rows() -> np.ndarray:
    return np.loadtxt(SAMPLE_RUN)[-600:]


def simulation_text(path: Path) -> None:
    np.savetxt(path, simulation_rows(), "%.7g", header="t/M Re(rh22) Im(rh22)")


def simulation_table(name: str) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        with h5py.File(path, "w") as file:
            file.create_dataset(name, data=simulation_rows(), compression="gzip")

    return write


def simulation_lvcnr(path: Path) -> None:
    times, real, imaginary = simulation_rows().T
    parts = {"amp": np.hypot(real, imaginary), "phase": np.unwrap(np.arctan2(imaginary, real))}
    with h5py.File(path, "w") as file:
        file.attrs.update(mass1=0.55, mass2=0.45)
        for part, values in parts.items():
            file.create_group(f"{part}_l2_m2").update(X=times[::4], Y=values[::4], deg=5)


FORMATS = {
    "gwosc-hdf5": gwosc_hdf5,
    "gwpy-hdf5": saved_as("hdf5"),
    "gwf": gwf,
    "gwosc-text": gwosc_text,
    "gwosc-text-gz": zipped_text,
    "time-column": saved_as("txt"),
    "cache": cache,
    "curve-text": curve_text,
    "curve-hdf5": curve_hdf5,
    "curve-xml": curve_xml,
    "curve-npy": curve_npy,
    "simulation-text": simulation_text,
    "simulation-sxs": simulation_table("Extrapolated_N2.dir/Y_l2_m2.dat"),
    "simulation-toolkit": simulation_table("l2_m2_r100.00"),
    "simulation-lvcnr": simulation_lvcnr,
}


def damage(sound: bytes, rng: np.random.Generator) -> bytes:
    """Cut, flip, overwrite, drop, repeat or reword, mostly near the ends, where structure is."""
    content = bytearray(sound)
    for _ in range(rng.choice([1, 1, 2, 8])):
        if not content:
            break
        distance = int(len(content) * rng.random() ** 3)
        at = distance if rng.random() < 0.7 else len(content) - 1 - distance
        length = int(rng.choice([1, 4, 8, 64, 512]))
        match rng.integers(8):
            case 0:
                del content[rng.integers(len(content)) :]
            case 1 | 2:
                content[at] ^= 1 << rng.integers(8)
            case 3:
                content[at : at + length] = rng.bytes(length)
            case 4:
                content[at : at + length] = bytes([rng.choice([0, 255])]) * length
            case 5:
                del content[at : at + length]
            case 6:
                content[at:at] = content[at : at + length]
            case 7 if number := re.compile(rb"\d[-+.\de]*").search(content, at):
                content[number.start() : number.end()] = WORDS[rng.integers(len(WORDS))]
    return bytes(content)


def numbers(name: str, path: Path) -> bytes:
    if name.startswith("simulation"):
        wave = load_simulation(path, Selection(quantity="strain")).waveform
        return wave.times.tobytes() + wave.values.tobytes()
    if name.startswith("curve"):
        curve = read_curve(str(path), "psd", "H1")
        return curve.frequencies.tobytes() + curve.psd.tobytes()
    strains = read_strain([f"H1:{path}"], (TIME - 32, TIME + 32), event=TIME).strains
    return np.r_[strains["H1"].start, strains["H1"].rate, strains["H1"].values].tobytes()


def command(name: str, path: Path) -> list[object]:
    if name.startswith("simulation"):
        return ["survey", path, "--quantity", "strain"]
    strain, psd = path, path.with_name("sound-curve-text")
    if name.startswith("curve"):
        strain, psd = path.with_name("sound-gwosc-text"), path
    options = ["--time", TIME, "--psd", psd, "--method", "bandpass", "--band", 30, 200]
    return ["reconstruct", f"H1:{strain}", *options, "--no-plots", "-o", path.with_name("out")]


def ending(name: str, path: Path, index: int, expected: bytes) -> str:
    try:
        if index % 4 == 0:
            execute(["inspect", str(path)])
        if numbers(name, path) == expected:
            return "same result"
        execute([str(word) for word in command(name, path)])
    except InputError:
        return "exit 2"
    except Exception:
        print(f"{name} {index}:\n{traceback.format_exc(-3)}", file=sys.stderr)
        return "traceback"
    return "other result"


def serve(pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("error", RuntimeWarning)  # stray words on a user's terminal
    while True:
        pipe.send(ending(*pipe.recv()))


class Worker:
    """A process that judges copies until one kills or stalls it, and is then replaced."""

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        self.process = context.Process(target=serve, args=[theirs], daemon=True)
        self.process.start()
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def judge(self, *case: object) -> str:
        self.pipe.send(case)
        try:
            if self.pipe.poll(PATIENCE):
                return self.pipe.recv()
            result = "hang"
        except EOFError:
            result = "crash"
        self.stop()
        self.start()
        return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000, help="copies of each format")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=FORMATS, action="append")
    parser.add_argument("--keep", type=Path, help="a folder for the copies that end badly")
    options = parser.parse_args()
    print(f"| Format | {' | '.join(ENDINGS)} |\n{'| --- ' * (len(ENDINGS) + 1)}|")
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, write in FORMATS.items():
            write(Path(folder, f"sound-{name}"))
        for name in options.only or FORMATS:
            sound, copy = Path(folder, f"sound-{name}"), Path(folder, "copy")
            expected, counts, worker = numbers(name, sound), Counter[str](), Worker()
            for index in range(options.count):
                rng = np.random.default_rng([options.seed, index])
                copy.write_bytes(damage(sound.read_bytes(), rng))
                counts[result := worker.judge(name, copy, index, expected)] += 1
                failures += result in ENDINGS[3:]
                if options.keep and result in ENDINGS[3:]:
                    options.keep.mkdir(parents=True, exist_ok=True)
                    shutil.copy(copy, options.keep / f"{name}-{index}")
            worker.stop()
            print(f"| {name} | {' | '.join(str(counts[each]) for each in ENDINGS)} |", flush=True)
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
