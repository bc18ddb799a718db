"""Rows on a cluster: write the job files, submit them, wait, and be the job on a node."""

import json
import os
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from bbhtool.analyses.batch import htcondor, slurm, transfer
from bbhtool.analyses.batch.local import run_rows
from bbhtool.analyses.batch.lost import STARTED, LostTasks, has_started
from bbhtool.analyses.batch.rows import (
    WORK_FOLDER,
    Analyser,
    Record,
    Row,
    current_record,
    take_stock,
)
from bbhtool.analyses.batch.scheduler import JOB_SCRIPT, WORKER_SCRIPT, Scheduler
from bbhtool.analyses.batch.settings import Site
from bbhtool.analyses.batch.summary import Job, summarise
from bbhtool.analyses.outcome import Outcome
from bbhtool.errors import InputError
from bbhtool.io.results import write_file

SCHEDULERS: dict[str, Scheduler] = {"slurm": slurm, "htcondor": htcondor}
PLAN = "plan.json"
TASKS = "tasks.jsonl"  # a line of rows for each task, so that none has to load the whole plan
SUBMITTED = "submitted.json"  # in the folder of job files
ACTIVE = "active.json"  # a copy of the latest, until it is seen to have ended
GATHERED = "gathered"  # a mark that the outcome has been reported
ENDED = "ended"  # a folder with a mark for each task that has ended
# HTCondor starts jobs with an empty environment, and many pools forbid copying all of it.
PASSED_ON = ("HOME", "PYTHONPATH", "LD_LIBRARY_PATH", "LAL_DATA_PATH", "XDG_CACHE_HOME")
EMPTY_ARCHIVE = 22  # bytes
LONGEST_PAUSE = 30.0  # seconds between questions to the scheduler
MOST_SILENCES = 10  # questions in a row that it may fail to answer


@dataclass(frozen=True)
class Plan:
    """All that the jobs need, so that the manifest and config may change while they queue."""

    output: Path
    rows: Sequence[Row]
    tasks: Sequence[Sequence[str]]  # the names of each task's rows
    # For the report.
    working_directory: Path
    settings: Mapping[str, Any]
    inputs: Sequence[Mapping[str, Any]]
    plots: bool

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        saved = json.loads((folder / PLAN).read_bytes())
        paths = {key: Path(saved[key]) for key in ("output", "working_directory")}
        return cls(**saved | paths | {"rows": [Row(**row) for row in saved["rows"]]})


def share_out(rows: Sequence[Row], engine: str, rows_per_task: int) -> list[list[str]]:
    """Even tasks of at most `rows_per_task` rows, or larger ones where the site limits tasks."""
    tasks = -(-len(rows) // rows_per_task)
    tasks = min(tasks, SCHEDULERS[engine].most_tasks() or tasks)
    return [[row.name for row in rows[first::tasks]] for first in range(tasks)]


def write_job(
    plan: Plan, engine: str, site: Site, job_module: str, downloaded: Sequence[Row] = ()
) -> Job:
    """Write the job files to a new folder: earlier ones may be queued, and hold logs.

    `downloaded` are rows with an event's files and time filled in, for tasks that are transferred.
    """
    folders = (plan.output / WORK_FOLDER / f"{engine}-{number}" for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    exports = [f"export {key}={shlex.quote(os.environ[key])}" for key in _passed_on()]
    command = shlex.join([sys.executable, "-m", job_module, str(folder)])
    rows = {row.name: vars(row) for row in plan.rows}
    shares = ([str(plan.output), [rows[name] for name in names]] for names in plan.tasks)
    if site.transfers:
        sent = {row.name: row for row in (*plan.rows, *downloaded)}
        sizes = [
            transfer.stage(folder, task, [sent[name] for name in names], plan.output)
            for task, names in enumerate(plan.tasks)
        ]
        site = replace(site, disk=site.disk + max(sizes))
        _write_text(folder / WORKER_SCRIPT, _worker_script(site, job_module))
    files = {
        PLAN: json.dumps(vars(plan) | {"rows": list(rows.values())}, default=str),
        TASKS: "".join(f"{json.dumps(share)}\n" for share in shares),
        JOB_SCRIPT: "\n".join(["#!/bin/sh", *exports, f'exec {command} "$1"\n']),
        **SCHEDULERS[engine].job_files(folder, len(plan.tasks), site),
    }
    for name, text in files.items():
        _write_text(folder / name, text)
    return Job(engine, None, str(folder))


def _worker_script(site: Site, job_module: str) -> str:
    python = site.worker_python or ("python3" if site.container else sys.executable)
    command = shlex.join([python, "-m", job_module, "."])
    # Libraries keep caches in the home folder, and these workers have none.
    return f'#!/bin/sh\nexport HOME="$PWD"\nexec {command} "$1"\n'


def submit(job: Job, output: Path) -> Job:
    job = replace(job, id=SCHEDULERS[job.engine].submit(Path(job.folder)))
    for path in (output / WORK_FOLDER / ACTIVE, Path(job.folder, SUBMITTED)):
        _write_text(path, json.dumps(asdict(job)))
    return job


def active_job(output: Path) -> Job | None:
    """The last submission into this folder, if it is still queued or running."""
    path = output / WORK_FOLDER / ACTIVE
    if not (job := _read_job(path)):
        return None
    scheduler = SCHEDULERS[job.engine]
    # Results that were copied off the cluster have no queue to ask.
    if shutil.which(scheduler.SUBMIT_BY_HAND.split()[0]) and scheduler.is_active(str(job.id)):
        return job
    _collect(Path(job.folder))  # in case the job that gathers the summary never ran
    path.unlink(missing_ok=True)
    return None


def unreported_failure(output: Path) -> Path | None:
    """The folder of the last submission, if none of its jobs has run. Ask before `active_job`."""
    if not (job := _read_job(output / WORK_FOLDER / ACTIVE)):
        return None
    folder = Path(job.folder)
    # A copy of the batch's folder still names the original's job files.
    if not folder.is_relative_to(output) or not (folder / PLAN).exists():
        return None
    return None if (folder / GATHERED).exists() or has_started(folder, "*") else folder


def wait_for(job: Job, progress: Callable[[str, float], None]) -> None:
    scheduler, folder = SCHEDULERS[job.engine], Path(job.folder)
    tasks = len(Plan.read(folder).tasks)
    pause, silences = 0.5, 0
    while True:
        try:
            if not scheduler.is_active(str(job.id)):
                return
            silences = 0
        except InputError:  # a busy scheduler times out now and then
            silences += 1
            if silences == MOST_SILENCES:
                raise
        returned = [path for path in folder.glob(transfer.archive_of("*")) if _has_content(path)]
        ended = len([*folder.glob(f"{ENDED}/*"), *returned])
        progress(f"{scheduler.TITLE} job {job.id}", ended / (tasks + 1))
        time.sleep(pause)
        pause = min(1.15 * pause, LONGEST_PAUSE)


def run_task(folder: Path, task: int, analyse: Analyser) -> Iterator[tuple[Row, Record]]:
    """Run one task's rows. A task that is retried skips those that it had finished."""
    if not (folder / TASKS).exists():  # only the task's own files were transferred here
        yield from transfer.run_staged(task, analyse)
        return
    _write_text(folder / STARTED / str(task), "")
    with (folder / TASKS).open() as lines:
        output, rows = json.loads(next(islice(lines, task, None)))
    _, left = take_stock((Row(**row) for row in rows), Path(output))
    yield from run_rows(left, Path(output), analyse, jobs=1)
    _write_text(folder / ENDED / str(task), "")


def gather(folder: Path) -> Outcome:
    """The outcome of a submission that has ended. A row that left no record has failed."""
    _collect(folder)
    plan = Plan.read(folder)
    records = {row.name: current_record(row, plan.output) for row in plan.rows}
    job = _read_job(folder / SUBMITTED) or Job(plan.settings["engine"], None, str(folder))
    causes = LostTasks(folder, SCHEDULERS[job.engine])
    for task, names in enumerate(plan.tasks):
        # If the task never ran, a row's failure is that of an earlier submission.
        stale = not (folder / WORKER_SCRIPT).exists() and not has_started(folder, str(task))
        for name in names:
            if not (record := records[name]) or (stale and record.status == "failed"):
                records[name] = Record("failed", "", {}, error=causes.cause(task))
    _write_text(folder / GATHERED, "")
    outcome = summarise(plan.rows, records, len(plan.rows) - sum(map(len, plan.tasks)), job)
    return replace(outcome, settings=plan.settings, inputs=plan.inputs)


def _collect(folder: Path) -> None:
    """Unpack the results of tasks that were transferred."""
    if (folder / WORKER_SCRIPT).exists() and any(folder.glob(transfer.archive_of("*"))):
        plan = Plan.read(folder)
        rows = {row.name: row for row in plan.rows}
        for task in range(len(plan.tasks)):
            transfer.collect(folder, task, rows, plan.output, plan.working_directory)


def _has_content(archive: Path) -> bool:
    try:
        return archive.stat().st_size > EMPTY_ARCHIVE
    except OSError:  # it has just been collected
        return False


def _read_job(path: Path) -> Job | None:
    try:
        return Job(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _passed_on() -> list[str]:
    return [key for key in os.environ if key in PASSED_ON or key.startswith(("BBHTOOL_", "GWOSC_"))]


def _write_text(path: Path, text: str) -> None:
    write_file(path, lambda staged: staged.write_text(text, "utf-8", "surrogateescape"))
