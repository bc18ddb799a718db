"""Remake the posterior files of the tests and of data-samples/, with the codes that write them.

None of those codes is a dependency, so this runs in an environment of its own:

    python -m venv pe && pe/bin/pip install bilby pesummary pycbc six
    pe/bin/python scripts/posterior_files.py [tests] [sample]

`expected.npz` holds each code's own detector strain for the first sample of its file.
"""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bilby
import h5py
import numpy as np
import pesummary.io
from bilby.core.prior import Cosine, Sine, Uniform

ROOT = Path(__file__).resolve().parent.parent
SAMPLES, FILES = ROOT / "data-samples", ROOT / "tests/io/posteriors/files"
MERGER, START, DURATION, RATE = 1126259462.42, 1126259460.0, 4, 1024
TURN = 2 * np.pi


def detectors(names):
    """bilby's detectors, holding the simulated strain of data-samples/."""
    network = bilby.gw.detector.InterferometerList(names)
    for one in network:
        with h5py.File(SAMPLES / f"{one.name}-simulated.hdf5") as file:
            (series,) = (item for item in file.values() if isinstance(item, h5py.Dataset))
            step, first = series.attrs["dx"], series.attrs["x0"]
            values = series[round((START - first) / step) :][: round(DURATION / step)]
        edge = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) * step / 0.3
        spectrum = np.fft.rfft(values * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2) * step
        one.set_strain_data_from_frequency_domain_strain(
            spectrum[: DURATION * RATE // 2 + 1], RATE, DURATION, START
        )
        one.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            psd_file=str(SAMPLES / "aligo-psd.txt")
        )
    return network


def common_priors():
    return bilby.gw.prior.CBCPriorDict(
        {
            "chirp_mass": Uniform(25, 35),
            "mass_ratio": Uniform(0.3, 1),
            "luminosity_distance": bilby.core.prior.PowerLaw(2, 100, 5000),
            "theta_jn": Sine(),
            "psi": Uniform(0, np.pi),
            "phase": Uniform(0, TURN),
        }
    )


def sample(label, network, priors, waveform, start, walkers, steps, kept, **likelihood):
    """A run of emcee whose walkers begin beside `start`, thinned to `kept` samples."""
    generator = bilby.gw.WaveformGenerator(
        DURATION,
        RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"minimum_frequency": 20.0, **waveform},
    )
    model = bilby.gw.GravitationalWaveTransient(network, generator, priors=priors, **likelihood)
    free = [name for name in priors if not getattr(priors[name], "is_fixed", True)]
    first = priors.sample_subset(free, walkers)
    for name, value in start.items():
        first[name] = value + 0.02 * (first[name] - first[name].mean())
    result = bilby.run_sampler(
        model,
        priors,
        label=label,
        outdir="run",
        sampler="emcee",
        nwalkers=walkers,
        iterations=steps,
        nburn=steps // 2,
        pos0=np.column_stack([first[name] for name in free]),
        save=False,
        verbose=False,
        result_class=bilby.gw.result.CBCResult,
    )
    chosen = result.posterior.sample(kept, random_state=0).reset_index(drop=True)
    result.posterior = bilby.gw.conversion.generate_all_bbh_parameters(chosen, model, priors)
    result.walkers = result.samples = None
    result.log_likelihood_evaluations = result.log_prior_evaluations = None
    result.sampler_kwargs = {}
    for private in ("command_line_args", "loaded_modules"):
        result.meta_data.pop(private, None)
    return result, model


def bilby_strain(result, model):
    first = result.posterior.iloc[0].to_dict()
    polarizations = model.waveform_generator.frequency_domain_strain(first)
    return [one.get_detector_response(polarizations, first) for one in model.interferometers]


def write_bilby():
    """A precessing binary with higher harmonics, calibration, and its time taken at H1."""
    network, priors = detectors(["H1", "L1"]), common_priors()
    priors.update(
        {
            "H1_time": Uniform(MERGER - 0.05, MERGER + 0.05),
            "ra": Uniform(0, TURN),
            "dec": Cosine(),
            **{name: Uniform(0.3, 0.9) for name in ("a_1", "a_2")},
            **{name: Sine() for name in ("tilt_1", "tilt_2")},
            **{name: Uniform(0, TURN) for name in ("phi_12", "phi_jl")},
        }
    )
    for one in network:
        one.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{one.name}_", 20, 512, 4)
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(
                0.1, 0.1, 20, 512, 4, one.name
            )
        )
    waveform = {
        "waveform_approximant": "IMRPhenomXPHM",
        "reference_frequency": 35.0,
        "PhenomXPrecVersion": 102,
    }
    result, model = sample(
        "precessing", network, priors, waveform, {}, 64, 2, 6, time_reference="H1"
    )
    for form in ("json", "hdf5"):
        result.save_to_file(f"bilby.{form}", outdir=".", extension=form, overwrite=True)
    result.save_posterior_samples("bilby.dat")
    return {"bilby": bilby_strain(result, model)}


def write_pesummary():
    """Two analyses in one file, as the catalogues have them. The second has a time-domain model."""
    network, priors = detectors(["H1", "L1"]), common_priors()
    spin = bilby.gw.prior.AlignedSpin
    priors.update({"chi_1": spin(), "chi_2": spin(), "ra": Uniform(0, TURN), "dec": Cosine()})
    priors["geocent_time"] = Uniform(MERGER - 0.05, MERGER + 0.05)
    waveform = {"waveform_approximant": "IMRPhenomTHM", "reference_frequency": 20.0}
    result, model = sample("aligned", network, priors, waveform, {}, 24, 2, 6)
    result.save_to_file("aligned.json", outdir=".", extension="json")
    np.savetxt("psd.dat", np.loadtxt(SAMPLES / "aligo-psd.txt")[::10])
    command = """
        --webdir pages --gw --samples bilby.json aligned.json --labels C01:XPHM C01:THM
        --approximant IMRPhenomXPHM IMRPhenomTHM --psd H1:psd.dat L1:psd.dat --no_conversion
    """
    program = Path(sys.executable).with_name("summarycombine")
    subprocess.run([program, *command.split()], check=True)
    shutil.move("pages/samples/posterior_samples.h5", "pesummary.h5")
    pesummary.io.write(
        list(result.posterior.select_dtypes(float)),
        result.posterior.select_dtypes(float).to_numpy(),
        package="gw",
        file_format="pesummary",
        filename="pesummary.json",
        outdir=".",
        label="aligned",
        hdf5=False,
        file_kwargs={"sampler": {}, "meta_data": {"approximant": "IMRPhenomTHM", "f_ref": 20.0}},
    )
    return {"aligned": bilby_strain(result, model)}


def write_pycbc():
    """Source-frame masses and a comoving volume, as the open catalogues sample them."""
    from pycbc import conversions, coordinates, cosmology
    from pycbc.inference import io, models
    from pycbc.psd import from_txt
    from pycbc.types import FrequencySeries

    rng = np.random.default_rng(0)
    ranges = {
        "srcmchirp": (22, 26),
        "q": (1, 3),
        "comoving_volume": (1e9, 3e9),
        "delta_tc": (-0.01, 0.01),
        "dec": (-1, 1),
        **dict.fromkeys(("spin1_a", "spin2_a"), (0.3, 0.9)),
        **dict.fromkeys(("spin1_polar", "spin2_polar", "inclination"), (0.5, 2.5)),
        **dict.fromkeys(("spin1_azimuthal", "spin2_azimuthal"), (0, TURN)),
        **dict.fromkeys(("coa_phase", "polarization", "ra"), (0, TURN)),
    }
    samples = {name: rng.uniform(*limits, 6) for name, limits in ranges.items()}
    static = {"approximant": "IMRPhenomXPHM", "f_lower": 18.0, "f_ref": 25.0}
    static |= {"trigger_time": MERGER, "tc_ref_frame": "L1"}
    first = {name: values[0] for name, values in samples.items()}
    stretch = 1 + cosmology.redshift_from_comoving_volume(first["comoving_volume"], interp=False)
    first |= {
        "mass1": stretch * conversions.mass1_from_mchirp_q(first["srcmchirp"], first["q"]),
        "mass2": stretch * conversions.mass2_from_mchirp_q(first["srcmchirp"], first["q"]),
        "distance": cosmology.distance_from_comoving_volume(first["comoving_volume"], interp=False),
        "tc": MERGER + first["delta_tc"],
    }
    for hole in ("spin1", "spin2"):
        angles = (first[f"{hole}_{part}"] for part in ("a", "azimuthal", "polar"))
        vector = coordinates.spherical_to_cartesian(*angles)
        first |= {hole + axis: value for axis, value in zip("xyz", vector, strict=True)}
    data = {
        one.name: FrequencySeries(one.frequency_domain_strain, 1 / DURATION, epoch=START)
        for one in detectors(["H1", "L1"])
    }
    psd = from_txt(str(SAMPLES / "aligo-psd.txt"), len(data["H1"]), 1 / DURATION, 15, False)
    model = models.GaussianNoise(
        list(first), data, dict.fromkeys(data, 20.0), dict.fromkeys(data, psd), static_params=static
    )
    strain = model.waveform_generator.generate(**first)
    with io.PosteriorFile("pycbc.hdf", "w") as file:
        file.write_samples(samples)
        model.write_metadata(file)
        for name in data:
            del file[f"data/{name}/stilde"]
    size = len(data["H1"])
    return {"pycbc": [strain[name].numpy()[:size] for name in data]}


def keep(strains):
    """Copy the files into the tests, less their prior samples and their words on this machine."""
    # Every fourth frequency is plenty to compare at.
    thinned = {name: np.array(rows, np.complex64)[:, ::4] for name, rows in strains.items()}
    np.savez_compressed(FILES / "expected.npz", start=START, **thinned)
    shutil.copyfile("bilby.dat", FILES / "bilby.dat")
    unwanted = re.compile(
        r"(^|/)(outdir|priors|history|environment\w*|packages|calibration_envelope)(/|$)"
    )
    for name in ("bilby.hdf5", "pesummary.h5", "pycbc.hdf"):
        with h5py.File(name) as source, h5py.File(FILES / name, "w") as copy:
            copy.attrs.update(source.attrs)
            paths = []
            source.visit(paths.append)
            for path in paths:
                if isinstance(source[path], h5py.Dataset) and not unwanted.search(path):
                    source.copy(path, copy, path)

    def tidy(node):
        return {key: value for key, value in node.items() if not unwanted.search(key)}

    for name in ("bilby.json", "pesummary.json"):
        text = json.dumps(json.loads(Path(name).read_text(), object_hook=tidy))
        (FILES / f"{name}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def write_tests():
    keep(write_bilby() | write_pesummary() | write_pycbc())


def write_sample():
    """A short fit of an aligned-spin model to H1 and L1. Good for an example, and no more."""
    priors, spin = common_priors(), bilby.gw.prior.AlignedSpin
    priors.update({"chi_1": spin(), "chi_2": spin(), "ra": Uniform(0, TURN), "dec": Cosine()})
    priors["geocent_time"] = Uniform(MERGER - 0.05, MERGER + 0.05)
    start = {"chirp_mass": 30.3, "mass_ratio": 0.83, "chi_1": 0, "chi_2": 0, "theta_jn": 2.6}
    start |= {"ra": 1.95, "dec": -1.0, "psi": 0.8, "luminosity_distance": 1500}
    waveform = {"waveform_approximant": "IMRPhenomD", "reference_frequency": 20.0}
    marginalized = {"time_marginalization": True, "phase_marginalization": True}
    network = detectors(["H1", "L1"])
    result, _ = sample("sample", network, priors, waveform, start, 24, 600, 100, **marginalized)
    columns = [*start, "geocent_time", "phase", "log_likelihood", "network_optimal_snr"]
    columns = [name for name in columns if name in result.posterior]
    table = result.posterior[[*columns, "reference_frequency", "waveform_approximant"]]
    table.to_csv(SAMPLES / "posterior.csv", index=False, float_format="%.6f")


def main():
    bilby.core.utils.random.seed(0)
    np.random.seed(0)  # noqa: NPY002 (emcee draws from the global generator)
    FILES.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for part in sys.argv[1:] or ("tests", "sample"):
            {"tests": write_tests, "sample": write_sample}[part]()


if __name__ == "__main__":
    main()
