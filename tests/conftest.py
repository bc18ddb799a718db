import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public strain, noise curves and simulations."""
    folder = os.environ.get("BBHTOOL_TEST_DATA")
    if not folder:
        pytest.skip("set BBHTOOL_TEST_DATA to the folder of real data to run this test")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(20)
