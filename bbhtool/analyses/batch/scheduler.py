"""What a cluster's scheduler must offer."""

import subprocess
from pathlib import Path
from typing import Protocol

from bbhtool.analyses.batch.settings import Site
from bbhtool.errors import InputError

# In each folder of job files: `sh job.sh N` runs task N, and `sh job.sh gather` the summary.
JOB_SCRIPT = "job.sh"
WORKER_SCRIPT = "worker.sh"  # runs a task whose files were transferred
GATHER = "gather"


class Scheduler(Protocol):
    """One module for each engine provides these."""

    TITLE: str
    SUBMIT_BY_HAND: str  # a shell command, run in the folder of job files

    def most_tasks(self) -> int | None:
        """The site's limit on the tasks of one submission."""

    def job_files(self, folder: Path, tasks: int, site: Site) -> dict[str, str]:
        """The files for `folder`, by name. They hold no path, so need no scheduler's quoting."""

    def submit(self, folder: Path) -> str:
        """Submit the files in `folder`. Returns the id of the job that ends last."""

    def is_active(self, job: str) -> bool:
        """Whether the job is still queued or running."""

    def why_not_started(self, folder: Path, task: int) -> tuple[str | None, str]:
        """The reason that it gives for a task that never ran, if any, and where its log is."""


def execute(*command: str, folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Raises OSError if there is no such command."""
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )


def call(*command: str, folder: Path | None = None) -> str:
    """What one of the scheduler's commands prints. Its failure is an InputError."""
    try:
        done = execute(*command, folder=folder)
    except OSError as error:
        raise InputError(
            f"Cannot run {command[0]}: {error.strerror}. Run this on the cluster's login node, "
            "or use --dry-run or --engine local."
        ) from None
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split())
        raise InputError(
            f"{command[0]} failed: {said.rstrip('.')}. Check that the cluster is up, and that it "
            "allows what the options ask for."
        )
    return done.stdout
