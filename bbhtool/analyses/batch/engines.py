"""Find the rows that are left to do, and run them here or on a cluster."""

import fcntl
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from bbhtool.analyses.batch import cluster
from bbhtool.analyses.batch.local import run_rows
from bbhtool.analyses.batch.rows import WORK_FOLDER, Analyser, Row, current_record, take_stock
from bbhtool.analyses.batch.settings import Site
from bbhtool.analyses.batch.summary import Job, summarise
from bbhtool.analyses.outcome import Outcome
from bbhtool.errors import InputError
from bbhtool.parallel import available_cores

Progress = Callable[[str, float], None]

MOST_DEFAULT_JOBS = 8  # a login node has many more cores than one user should take unasked


def claim(output: Path, wait: bool = False) -> IO[str]:
    """Keep other batches out of the folder until the file returned is closed."""
    path = output / WORK_FOLDER / "lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.open("a")
    except OSError as error:
        raise InputError(
            f"Cannot write to {path.parent}: {error.strerror}. Choose another folder with -o."
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        lock.close()
        raise InputError(
            f"Another batch is writing to {output}. Wait for it, or choose another folder with -o."
        ) from None
    except OSError:
        pass  # not every cluster's file system has locks
    return lock


def run_here(
    rows: Sequence[Row],
    output: Path,
    analyse: Analyser,
    jobs: int | None,
    dry_run: bool,
    progress: Progress,
) -> Outcome:
    """Run the unfinished rows in processes on this machine."""
    if job := cluster.active_job(output):
        raise InputError(
            f"{_named(job)} is still writing to {output}. Cancel it, or wait for it with "
            f"--engine {job.engine} --wait."
        )
    records, left = take_stock(rows, output)
    skipped = len(records)
    if dry_run:
        return summarise(rows, records, skipped, advice=["This was a dry run: no row was run."])
    step = f"Analysing {len(left)} rows"
    progress(step, 0)
    jobs = _default_jobs() if jobs is None else jobs
    for row, record in run_rows(left, output, analyse, jobs):
        records[row.name] = record
        progress(step, (len(records) - skipped) / len(left))
    return summarise(rows, records, skipped)


def run_on_cluster(plan: cluster.Plan, site: Site, lock: IO[str], job_module: str) -> Outcome:
    """Submit the plan's unfinished rows, unless an earlier submission is still at work."""
    rows, output, engine = plan.rows, plan.output, site.engine
    dry_run, wait, progress = site.dry_run, site.wait, site.progress
    silent = cluster.unreported_failure(output)
    if earlier := cluster.active_job(output):
        if dry_run or not wait:
            so_far = {row.name: current_record(row, output) for row in rows}
            advice = [f"{_named(earlier)} is still queued or running, so nothing was submitted."]
            return summarise(rows, so_far, 0, earlier, advice)
        lock.close()  # the job that gathers the summary needs it
        cluster.wait_for(earlier, progress)
        with claim(output, wait=True) as again:  # another caller may have been waiting too
            return run_on_cluster(plan, site, again, job_module)

    # No job was left to report it, and the same files would only fail in the same way.
    if silent and not dry_run and _is_same(cluster.Plan.read(silent), plan):
        return cluster.gather(silent)

    records, left = take_stock(rows, output)
    if not left:
        return summarise(rows, records, len(records))
    plan = replace(plan, tasks=cluster.share_out(left, engine, site.rows_per_task))
    # A dry run downloads too, since the command that it prints does not.
    job = cluster.write_job(plan, engine, site, job_module, _download(left, progress))
    if dry_run:
        by_hand = cluster.SCHEDULERS[engine].SUBMIT_BY_HAND
        advice = [
            f"Wrote the job files for {_tasks(plan)}, and submitted nothing. To submit them:",
            f"cd {shlex.quote(job.folder)} && {by_hand}",
        ]
        return summarise(rows, records, len(records), job, advice)

    job = cluster.submit(job, output)
    if wait:
        lock.close()
        cluster.wait_for(job, progress)
        return cluster.gather(Path(job.folder))
    advice = [f"Submitted {_tasks(plan)}. {_named(job)} writes the summary when they have ended."]
    return summarise(rows, records, len(records), job, advice)


def _download(rows: Sequence[Row], progress: Progress) -> list[Row]:
    """Fill the cache from here, because compute nodes often have no network.

    Returns the rows that needed it, with their files and time.
    """
    filled = []
    for row in rows:
        options = row.options
        if "event" in options and not {"files", "time"} <= options.keys():
            from bbhtool.io.gwosc import fetch_event

            wanted = {"strain": "files" not in options, "detectors": options.get("detector", ())}
            with suppress(InputError):  # the row meets the same error, and reports it
                time, files, _ = fetch_event(options["event"], progress, **wanted)
                filled.append(replace(row, options={"time": time, "files": files, **options}))
    return filled


def _is_same(earlier: cluster.Plan, plan: cluster.Plan) -> bool:
    before, now = ([row.fingerprint for row in each.rows] for each in (earlier, plan))
    return before == now and earlier.settings == plan.settings


def _named(job: Job) -> str:
    return f"{cluster.SCHEDULERS[job.engine].TITLE} job {job.id}"


def _tasks(plan: cluster.Plan) -> str:
    rows, tasks = sum(map(len, plan.tasks)), len(plan.tasks)
    return f"{rows} row{'s' * (rows > 1)} in {tasks} task{'s' * (tasks > 1)}"


def _default_jobs() -> int:
    return min(available_cores(), MOST_DEFAULT_JOBS)
