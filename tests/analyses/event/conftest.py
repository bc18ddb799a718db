import pytest


@pytest.fixture(scope="session")
def injection(run, tmp_path_factory):
    """Make a folder of strain with `bbhtool inject`, at GPS 10^9, once for each set of options."""
    folders = {}

    def injection(options):
        if options not in folders:
            folder = folders[options] = tmp_path_factory.mktemp("injection")
            fixed = ["--time", 1e9, "--duration", 16, "--no-plots", "-o", folder]
            run("inject", *options.split(), *fixed)
        return folders[options]

    return injection
