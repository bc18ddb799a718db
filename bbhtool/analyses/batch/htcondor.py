"""HTCondor: a DAG of tasks with retries, whose FINAL node gathers the summary."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bbhtool.analyses.batch import transfer
from bbhtool.analyses.batch.scheduler import GATHER, JOB_SCRIPT, WORKER_SCRIPT, call, execute
from bbhtool.analyses.batch.settings import Site
from bbhtool.errors import InputError

TITLE = "HTCondor"
DAG = "batch.dag"
SUBMIT_BY_HAND = f"condor_submit_dag {DAG}"
# A job that outgrows its memory or time is held (status 5), and the DAG would wait for ever.
# Removing it fails the node, which is then retried. Code 1 is a hold that the user asked for.
HELD_BY_THE_POOL = "JobStatus == 5 && HoldReasonCode != 1 && time() - EnteredCurrentStatus > 600"
# DAGMan's own log, and where it writes if it cannot even open that.
DAGMAN_LOGS = (f"{DAG}.dagman.out", f"{DAG}.lib.err")
MOST_REASONS = 4
_STAMP = re.compile(r"^[\d/-]+[ T][\d:.]+ (\(D_\w+\) )?")
_REASON = re.compile(r"(?i)\berror\b|hold reason|is it a typo|failed to")
_NO_REASON = re.compile(
    r"DAGMAN_\w+ setting:|the following (job|node)|^(Node|Error:) .*Job proc", re.I
)
_BAD_LINE = re.compile(r"(?i)is it a typo|parse")


def most_tasks() -> None:
    """DAGMan feeds the queue at the rate that the site allows, so there is no limit."""


def job_files(folder: Path, tasks: int, site: Site) -> dict[str, str]:
    files = {DAG: _dag(tasks, site), "job.sub": _description(_task(site), site.directive)}
    if site.transfers:  # the summary needs the batch's folder, so it is written on this machine
        files["gather.sub"] = _description(_common(site) | {"universe": "local"})
    return files


def _dag(tasks: int, site: Site) -> str:
    lines = []
    for task in range(tasks):
        node = f"task-{task}"
        lines += [
            f"JOB {node} job.sub",
            f'VARS {node} task="{task}" logname="{node}"',
            f"RETRY {node} {site.retries}",
            f"CATEGORY {node} rows",
        ]
    if site.jobs:
        lines.append(f"MAXJOBS rows {site.jobs}")
    final = "gather.sub" if site.transfers else "job.sub"
    lines += [f"FINAL {GATHER} {final}", f'VARS {GATHER} task="{GATHER}" logname="{GATHER}"']
    return "\n".join([*lines, ""])


def _common(site: Site) -> dict[str, object]:
    return {
        "universe": "vanilla",
        "executable": "/bin/sh",
        "arguments": f'"{JOB_SCRIPT} $(task)"',
        "transfer_executable": "False",
        "accounting_group": site.accounting_group,
        "accounting_group_user": site.accounting_user,
        # Each try is a cluster of its own, so a retry leaves the failure's log alone.
        "output": "$(logname).$(Cluster).log",
        "error": "$(logname).$(Cluster).log",
        "periodic_remove": HELD_BY_THE_POOL,
    }


def _task(site: Site) -> dict[str, object]:
    commands = _common(site) | {
        "should_transfer_files": "NO",
        "request_cpus": 1,
        "request_memory": f"{site.memory}MB",
        "request_disk": f"{site.disk}MB",
        "allowed_execute_duration": site.walltime and 60 * site.walltime,
    }
    if not site.transfers:
        return commands
    inputs, archive = transfer.inputs_of("$(task)"), transfer.archive_of("$(task)")
    image = site.container
    return commands | {
        "universe": "container" if image else "vanilla",
        "container_image": Path(image).absolute() if image and Path(image).exists() else image,
        "arguments": f'"{WORKER_SCRIPT} $(task)"',
        "should_transfer_files": "YES",
        "when_to_transfer_output": "ON_EXIT",
        "transfer_input_files": f"{WORKER_SCRIPT}, {inputs}, {archive}",
        "transfer_output_files": archive,
    }


def _description(commands: Mapping[str, object], directives: Sequence[str] = ()) -> str:
    lines = [f"{key} = {value}" for key, value in commands.items() if value is not None]
    return "\n".join([*lines, *directives, "queue", ""])


def submit(folder: Path) -> str:
    _check_description(folder)
    said = call("condor_submit_dag", DAG, folder=folder)
    cluster = re.search(r"submitted to cluster (\d+)", said)
    if not cluster:
        raise InputError(
            f"condor_submit_dag gave no job id, but {said!r}. See condor_q before trying again."
        )
    return cluster[1]


def is_active(job: str) -> bool:
    return job in call("condor_q", job, "-af", "ClusterId").split()


def why_not_started(folder: Path, task: int) -> tuple[str | None, str]:
    for log in (folder / name for name in DAGMAN_LOGS):
        with suppress(OSError), log.open(errors="replace") as file:
            if found := list(dict.fromkeys(_reasons(file))):
                return "; ".join(found[:MOST_REASONS]), str(log)
    return None, str(folder / DAGMAN_LOGS[0])


def _reasons(log: Iterable[str]) -> Iterator[str]:
    warning = ""
    for line in (" ".join(_STAMP.sub("", each).split()).rstrip(".") for each in log):
        if "is fatal" in line and warning:  # of the many warnings, the last is the one meant
            yield warning
        if _REASON.search(line) and not _NO_REASON.search(line):
            yield line
        elif "warning" in line.lower():
            warning = line


def _check_description(folder: Path) -> None:
    """condor_submit_dag accepts a bad line, and DAGMan gives up on it once nobody is watching."""
    command = ["condor_submit", "-dry-run", os.devnull, "task=0", "logname=task-0", "job.sub"]
    try:
        done = execute(*command, folder=folder)
    except OSError:
        return
    # Its other failures, such as of credentials, need not befall the real submission.
    if _BAD_LINE.search(done.stderr):
        raise InputError(
            f"Nothing was submitted, since DAGMan would give up on {folder / 'job.sub'}. "
            f"condor_submit says: {' '.join(done.stderr.split())} Correct --directive."
        )
