"""HTCondor: a DAG of tasks with retries, whose FINAL node gathers the summary."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from bbhtool.analyses.batch import transfer
from bbhtool.analyses.batch.scheduler import GATHER, JOB_SCRIPT, WORKER_SCRIPT, call
from bbhtool.analyses.batch.settings import Site
from bbhtool.errors import InputError

TITLE = "HTCondor"
DAG = "batch.dag"
SUBMIT_BY_HAND = f"condor_submit_dag {DAG}"
# A job that outgrows its memory or time is held (status 5), and the DAG would wait for ever.
# Removing it fails the node, which is then retried. Code 1 is a hold that the user asked for.
HELD_BY_THE_POOL = "JobStatus == 5 && HoldReasonCode != 1 && time() - EnteredCurrentStatus > 600"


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
    said = call("condor_submit_dag", DAG, folder=folder)
    cluster = re.search(r"submitted to cluster (\d+)", said)
    if not cluster:
        raise InputError(
            f"condor_submit_dag gave no job id, but {said!r}. See condor_q before trying again."
        )
    return cluster[1]


def is_active(job: str) -> bool:
    return job in call("condor_q", job, "-af", "ClusterId").split()
