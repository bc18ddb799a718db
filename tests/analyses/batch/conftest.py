import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from paths import SAMPLES

# Paths with spaces, quotes, accents and what shells and schedulers would expand.
MANIFEST = """name,time,files,band
pair,1126259462.42,H1-simulated.hdf5 L1-simulated.hdf5,35 300
it's <b>é,1126259462.42,L1-simulated.gwf,
lost,1126259462.42,nowhere.hdf5,
"""
AWKWARD = "a b's $HOME %j é"


@dataclass(frozen=True)
class Catalogue:
    """A manifest with a network, a lone detector and a missing file, and its local results."""

    manifest: Path
    output: Path
    options: tuple = ("--method", "projection", "--mass", "70", "--no-plots")

    @staticmethod
    def numbers(output):
        """The summary, less what differs from run to run."""
        lines = json.loads((output / "summary.json").read_text())
        return {line["name"]: {**line, "seconds": None} for line in lines}


@pytest.fixture(scope="session")
def catalogue(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogue") / AWKWARD
    shutil.copytree(SAMPLES, folder)
    (folder / "events.csv").write_text(MANIFEST)
    made = Catalogue(folder / "events.csv", folder / "local")
    run("batch", made.manifest, *made.options, "--jobs", 1, "-o", made.output, status=1)
    return made
