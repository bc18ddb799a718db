"""Why a task on a cluster left no record of a row."""

from pathlib import Path

from bbhtool.analyses.batch.scheduler import WORKER_SCRIPT, Scheduler

STARTED = "started"  # in the folder of job files, with a mark for each task that has started
QUOTED = 300  # characters from the end of a log


def has_started(folder: Path, task: str) -> bool:
    """`task` is a number, or `*` for any. One whose files were transferred leaves only its log."""
    if (folder / WORKER_SCRIPT).exists():
        return bool(_logs(folder, task))
    return any(folder.glob(f"{STARTED}/{task}"))


class LostTasks:
    """Words for the tasks of one submission, whose job files are in `folder`."""

    def __init__(self, folder: Path, scheduler: Scheduler) -> None:
        self._folder, self._scheduler = folder, scheduler
        self._answer: tuple[str | None, str] | None = None

    def cause(self, task: int) -> str:
        if has_started(self._folder, str(task)):
            return (
                "Its task stopped early, or its files changed meanwhile. See "
                f"{self._folder}/task-{task}.*log; it may need more --walltime or --memory."
            )
        if logs := _logs(self._folder, str(task)):
            end = " ".join(logs[-1].read_text(errors="replace")[-QUOTED:].split()).rstrip(".")
            return f"Its task failed before it reached a row: {end}. See {logs[-1]}."
        # The scheduler is asked once: there may be thousands of tasks, and they seldom differ.
        self._answer = self._answer or self._scheduler.why_not_started(self._folder, task)
        reason, log = self._answer
        said = f"says: {reason}" if reason else "gives no reason"
        return (
            f"Its task wrote no task-{task}.*log, so it seems never to have started. "
            f"{self._scheduler.TITLE} {said}. See {log}."
        )


def _logs(folder: Path, task: str) -> list[Path]:
    """HTCondor may make an empty log when it only queues a task."""
    return sorted(path for path in folder.glob(f"task-{task}.*log") if path.stat().st_size)
