"""What a cluster's node runs: `python -m bbhtool.cli.batch_job FOLDER TASK`.

Job scripts in existing batch folders name this module, so it must keep its name and arguments.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from bbhtool.analyses.batch import cluster, events
from bbhtool.analyses.batch.engines import claim
from bbhtool.analyses.batch.rows import Analyser
from bbhtool.analyses.batch.scheduler import GATHER
from bbhtool.analyses.publish import publish, repeating
from bbhtool.cli import BAD_INPUT
from bbhtool.cli.terminal import say
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT


def run_task(folder: Path, task: int, analyse: Analyser) -> bool:
    """Run a task's rows, with a line in the log for each. Returns whether any failed."""
    failed = False
    for row, record in cluster.run_task(folder, task, analyse):
        say(f"{row.name}: {record.error or record.status}")
        if record.traceback:  # a retry replaces the record, and not the log
            say(record.traceback)
        failed |= record.status == "failed"
    return failed


def gather(folder: Path) -> bool:
    """Write the summary of the whole batch. Returns whether any row failed."""
    plan = cluster.Plan.read(folder)
    os.chdir(plan.working_directory)  # the report's relative paths start there
    line = repeating("batch", ["--config", str(plan.output / REPORT)], plan.output, plan.plots)
    with claim(plan.output, wait=True):
        outcome = cluster.gather(folder)
        publish(outcome, plan.output, plots=plan.plots, command_line=line)
    say("\n".join(outcome.summary))
    return outcome.failed


def main(
    folder: str,
    task: str,
    analyse: Analyser = events.analyse,
    gather: Callable[[Path], bool] = gather,
) -> int:
    try:
        path = Path(folder)
        return int(gather(path) if task == GATHER else run_task(path, int(task), analyse))
    except InputError as error:
        say(f"Error: {error}", err=True)
        return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2]))
