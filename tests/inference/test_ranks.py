"""A part of scripts/validation/ranks.py: the ranks of draws from the prior are uniform."""

import runpy
from itertools import count, islice
from pathlib import Path

from bbhtool.models.reconstruction import Hints

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/validation/ranks.py"))


def test_the_truth_is_one_more_draw_from_the_posterior():
    # A known mass spares the long search for light binaries.
    hints = Hints(mass=90, polarizations=False)
    results = (SCRIPT["ranks"](seed, hints=hints) for seed in count(100_000))
    cases = list(islice(filter(None, results), 16))
    assert {"burst", "chirp"} <= {case.hypothesis for case in cases}
    assert min(SCRIPT["p_values"](cases).values()) > 0.01
