"""What a cluster's node runs: `python -m bbhtool.cli.batch_job FOLDER TASK`. Not for users."""

import os
import shlex
import sys
from pathlib import Path

from bbhtool.analyses.publish import publish
from bbhtool.batch import cluster
from bbhtool.batch.run import claim
from bbhtool.batch.scheduler import GATHER
from bbhtool.cli import BAD_INPUT
from bbhtool.cli.batch_rows import analyse
from bbhtool.cli.deliver import say
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT


def run_task(folder: Path, task: int) -> bool:
    """Run a task's rows, with a line in the log for each. Returns whether any failed."""
    failed = False
    for row, record in cluster.run_task(folder, task, analyse):
        say(f"{row.name}: {record.error or record.status}")
        failed |= record.status == "failed"
    return failed


def gather(folder: Path) -> bool:
    """Write the summary of the whole batch. Returns whether any row failed."""
    plan = cluster.Plan.read(folder)
    os.chdir(plan.working_directory)  # the report's relative paths start there
    repeat = ["bbhtool", "batch", "--config", str(plan.output / REPORT), "-o", str(plan.output)]
    repeat += [] if plan.plots else ["--no-plots"]
    with claim(plan.output, wait=True):
        outcome = cluster.gather(folder)
        publish(outcome, plan.output, plots=plan.plots, command_line=shlex.join(repeat))
    say("\n".join(outcome.summary))
    return outcome.failed


def main(folder: str, task: str) -> int:
    try:
        return int(gather(Path(folder)) if task == GATHER else run_task(Path(folder), int(task)))
    except InputError as error:
        say(f"Error: {error}", err=True)
        return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
