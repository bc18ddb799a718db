"""Slurm: a job array, then a job that gathers the summary however the array ended."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bbhtool.analyses.batch.scheduler import GATHER, JOB_SCRIPT, call
from bbhtool.analyses.batch.settings import Site
from bbhtool.errors import InputError

TITLE = "Slurm"
SUBMIT_BY_HAND = (
    "sbatch --dependency=afterany:$(sbatch --parsable array.sbatch | tail -n 1 | sed 's/;/ -M /') "
    "gather.sbatch"
)
DEFAULT_ARRAY_LIMIT = 1001  # Slurm's own MaxArraySize
ARRAY_ID = "array.id"  # in the folder of job files
_DESCRIBED = ("JobState", "Reason", "ExitCode", "NodeList", "WorkDir", "StdOut")


def most_tasks() -> int:
    try:
        config = call("scontrol", "show", "config")
    except InputError:  # a dry run needs no cluster
        return DEFAULT_ARRAY_LIMIT
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
    limit = min(map(int, limits), default=DEFAULT_ARRAY_LIMIT)
    if limit == 0:
        raise InputError(
            "This Slurm has job arrays turned off (MaxArraySize is 0). "
            "Run `bbhtool batch --engine local --jobs N` inside one job."
        )
    return limit


def job_files(folder: Path, tasks: int, site: Site) -> dict[str, str]:
    asked = {"time": site.walltime, "partition": site.partition, "account": site.account}
    shared = [
        "--ntasks=1",
        "--cpus-per-task=1",
        "--open-mode=append",  # a job that is requeued keeps the log of its first try
        f"--mem-per-cpu={site.memory}M",
        *(f"--{key}={value}" for key, value in asked.items() if value is not None),
        *site.directive,
    ]

    def script(task: str, log: str, *own: str) -> str:
        command = f"exec /bin/sh {JOB_SCRIPT} {task}"
        # Slurm reads % and \ anywhere in a log's path as patterns. Then the shell writes the log.
        if re.search(r"[%\\]", str(folder)):
            command, log = f"{command} >>{log.replace('%a', task)} 2>&1", os.devnull
        directives = (f"#SBATCH {line}" for line in [*own, f"--output={log}", *shared])
        return "\n".join(["#!/bin/sh", *directives, command, ""])

    array = f"--array=0-{tasks - 1}" + (f"%{site.jobs}" if site.jobs else "")
    return {
        "array.sbatch": script(
            '"$SLURM_ARRAY_TASK_ID"', "task-%a.log", "--job-name=bbhtool", array
        ),
        "gather.sbatch": script(GATHER, "gather.log", "--job-name=bbhtool-gather"),
    }


def submit(folder: Path) -> str:
    submitted = _sbatch(folder, "array.sbatch")
    array, where = _parts(submitted)
    with suppress(OSError):  # it serves only to explain a failure
        (folder / ARRAY_ID).write_text(submitted)
    try:
        # Given several clusters, sbatch could pick one on which the array's id means nothing.
        return _sbatch(folder, *where, f"--dependency=afterany:{array}", "gather.sbatch")
    except InputError:
        with suppress(InputError):  # leave nothing running that the next run would not know of
            call("scancel", *where, array)
        raise


def _sbatch(folder: Path, *arguments: str) -> str:
    """The job's id, which with --clusters is `number;cluster`."""
    said = call("sbatch", "--parsable", *arguments, folder=folder)
    # Sites wrap sbatch in scripts that print notices.
    ids = re.findall(r"^\d+(?:;\S+)?$", said, re.MULTILINE)
    if not ids:
        raise InputError(f"sbatch gave no job id, but {said!r}. See squeue before trying again.")
    return ids[-1]


def _parts(job: str) -> tuple[str, list[str]]:
    """The job's number, and the options that send a command to its cluster."""
    number, _, cluster = job.partition(";")
    return number, ["-M", cluster] if cluster else []


def is_active(job: str) -> bool:
    number, where = _parts(job)
    # Asking for the job by its id would be an error once Slurm has forgotten it.
    queue = call("squeue", *where, "--all", "--noheader", f"--user={os.getuid()}", "-o%F")
    return number in queue.split()


def why_not_started(folder: Path, task: int) -> tuple[str | None, str]:
    try:
        array, where = _parts((folder / ARRAY_ID).read_text())
    except OSError:  # it was submitted by hand
        return None, "`sacct`, and slurmd's log on the node"
    job, reason = f"{array}_{task}", None
    log = f"`{' '.join(['sacct', *where, '-j', job])}`, and slurmd's log on the node"
    with suppress(InputError):
        fields = dict(re.findall(r"(\w+)=(\S*)", call("scontrol", *where, "show", "job", job)))
        known = (key for key in _DESCRIBED if fields.get(key) not in (None, "", "None", "(null)"))
        reason = " ".join(f"{key}={fields[key]}" for key in known)
    # The controller forgets a job minutes after its end, and not every site keeps accounts.
    with suppress(InputError):
        columns = "--format=State,Reason,ExitCode,NodeList"
        reason = reason or call("sacct", *where, "-j", job, "-X", "--noheader", "-P", columns)
    return " ".join((reason or "").split()) or None, log
