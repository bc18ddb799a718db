"""Record a release's interface and files, for tests/test_promises.py.

    PYTHONPATH=RELEASE python scripts/record_release.py RELEASE tests/released

RELEASE is a checkout of that release. Paths of this machine become @ROOT@ and @PYTHON@.
"""

import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bbhtool
from bbhtool.cli import group

H1, L1 = (f"data-samples/{name}-simulated.hdf5" for name in ("H1", "L1"))
AT, RUNS = "--time 1126259462.42", "data-samples/simulations"
LINEAR = "--method projection --window -0.1 0.03 --band 35 200 --draws 20"
REPORTS = {
    "reconstruct": f"reconstruct {H1} {AT} --truth data-samples/truth/signal.hdf5",
    "network": f"network {H1} {L1} {AT} --slides 1",
    "linear": f"network {H1} {L1} {AT} {LINEAR} --ra 1.95 --dec -1",
    "forecast": "visibility --mass 70 --redshift 0.1",
    "visibility": f"visibility {H1} {AT} --mass 70",
    "info": "info --snr 25 --bins 60 --delta 0.01 --grid-mismatch 0.03",
    "accuracy": f"accuracy {RUNS}/coarse.txt {RUNS}/medium.txt {RUNS}/fine.txt --mass 100 "
    "--resolutions 2 1.5 1 --mode 2,2",
    "survey": f"survey {RUNS}/fine.txt --prior prior.h5",
    "match": f"match {H1} {AT} --template {RUNS}/fine.txt --template {RUNS}/medium.txt "
    "--ringdown --mass 70",
    "inject": "inject --duration 8 --rate 1024 --spin1 0 0.2 0.3 --glitch blip",
    "inspect": f"inspect {H1} data-samples/aligo-psd.txt {RUNS}/fine.txt",
}
BATCH = f"batch events.csv {LINEAR} --jobs 1 -o batch"
COMMAND_OF = {"forecast": "visibility", "measure_visibility": "visibility"}


def interface() -> dict:
    """Each command's flags, and each function's arguments."""
    commands = {name: group.get_command(None, name) for name in group.list_commands(None)}
    flags = {
        name: {
            flag: " ".join(["VALUE"] * param.nargs * (not param.is_flag) + ["..."] * param.multiple)
            for param in command.params
            for flag in param.opts
            if flag.startswith("-")
        }
        for name, command in commands.items()
    }
    choices = {
        f"{name} {param.opts[0]}": " ".join(param.type.choices)
        for name, command in commands.items()
        for param in command.params
        if hasattr(param.type, "choices")
    }
    functions = {}
    for name in (name for name in bbhtool.__all__ if name.islower()):
        own = inspect.signature(getattr(bbhtool, name)).parameters.values()
        options = [max(p.opts, key=len) for p in commands[COMMAND_OF.get(name, name)].own_params]
        keywords = {option.lstrip("-").replace("-", "_") for option in options}
        keywords |= {p.name for p in own if p.kind is p.KEYWORD_ONLY} | {"detectors", "progress"}
        functions[name] = {
            "positional": " ".join(p.name for p in own if p.kind is p.POSITIONAL_OR_KEYWORD),
            "keywords": " ".join(sorted(keywords)),
        }
    return {"names": bbhtool.__all__, "flags": flags, "choices": choices, "functions": functions}


def main(release: Path, target: Path) -> None:
    target.mkdir(parents=True)
    (target / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        shutil.copytree(release / "data-samples", root / "data-samples")
        (root / "events.csv").write_text(f"name,time,files,seed\none,1126259462.42,{H1},3\n")
        lines = [f"{line} -o {name}" for name, line in REPORTS.items()]
        for line in [*lines, f"{BATCH} --engine slurm --dry-run", BATCH]:
            command = [sys.executable, "-m", "bbhtool", *line.split(), "--no-plots", "--quiet"]
            subprocess.run(command, cwd=root, env={"PYTHONPATH": str(release)}, check=True)
        for name in REPORTS:
            shutil.copy(root / name / "report.json", target / f"report-{name}.json")
        for name in ("linear/waveforms.hdf5", "prior.h5", "events.csv"):
            shutil.copy(root / name, target)
        shutil.copytree(root / "batch", target / "batch")
    for path in target.rglob("*"):
        if path.is_file() and path.suffix not in (".h5", ".hdf5"):
            text = path.read_text().replace(str(root), "@ROOT@").replace(sys.executable, "@PYTHON@")
            path.write_text(text.replace(f"export PYTHONPATH={release}{os.linesep}", ""))


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
