"""What a cluster's node runs for a search: `python -m bbhtool.cli.search_job FOLDER TASK`.

Job scripts in existing folders name this module, so it must keep its name and arguments.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

from bbhtool.analyses.batch import cluster
from bbhtool.analyses.batch.engines import claim
from bbhtool.analyses.publish import publish, repeating
from bbhtool.analyses.search.blocks import search_block
from bbhtool.analyses.search.run import conclude
from bbhtool.analyses.search.settings import SearchSettings
from bbhtool.cli.batch_job import main
from bbhtool.cli.terminal import say
from bbhtool.io.results import REPORT


def gather(folder: Path) -> bool:
    """Rank the candidates, analyse the loudest and write the report. True if a block failed."""
    plan = cluster.Plan.read(folder)
    os.chdir(plan.working_directory)
    output = plan.output.parent
    settings = SearchSettings.from_keys(
        {**plan.settings, "jobs": 1},  # this job has one core
        detectors=plan.settings.get("detectors", {}),
        output=output,
        plots=plan.plots,
    )
    line = repeating("search", ["--config", str(output / REPORT)], output, plan.plots)
    with claim(plan.output, wait=True):
        outcome = conclude(plan.rows, plan.output, cluster.gather(folder), settings)
        outcome = replace(outcome, settings=plan.settings)
        publish(outcome, output, plots=plan.plots, command_line=line)
    say("\n".join(outcome.summary))
    return outcome.failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2], search_block, gather))
