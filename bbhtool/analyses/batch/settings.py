"""What `batch` may be asked: its own options, the site's, and those of `network` for all rows."""

import math
import re
from collections.abc import Collection
from functools import partial

from bbhtool.analyses.event.settings import NetworkOptions
from bbhtool.analyses.match.settings import ModelOptions
from bbhtool.errors import InputError
from bbhtool.settings.base import FolderSettings, Given, option
from bbhtool.settings.kinds import FILE, FLAG, Kind, choice, integer, pattern
from bbhtool.settings.shared import NamesField, PathField

# The engines that use each option. A config file may describe several sites at once.
ENGINES = {
    **dict.fromkeys(["rows_per_task", "memory", "walltime", "directive"], ("slurm", "htcondor")),
    **dict.fromkeys(["partition", "account"], ("slurm",)),
    **dict.fromkeys(["accounting_group", "accounting_user", "disk", "retries"], ("htcondor",)),
    **dict.fromkeys(["transfer", "container", "worker_python"], ("htcondor",)),
}


def _megabytes(text: str) -> int:
    """`1500`, `1500M` or `1.5GB`. As both schedulers count, a gigabyte is 1024 MB."""
    match = re.fullmatch(r"(\d{1,9}\.?\d*) ?(?:([MG])I?B?)?", text.upper())
    megabytes = float(match[1]) * (1024 if match[2] == "G" else 1) if match else 0
    if megabytes < 64:
        raise ValueError(f"{text} is not a size of 64 MB or more, such as 2000M or 2G.")
    return math.ceil(megabytes)


def _minutes(text: str) -> int:
    """`90`, `90m`, `1.5h`, `2d` or `[D-]HH:MM:SS`."""
    minutes = 0.0
    if match := re.fullmatch(r"(\d{1,9}\.?\d*) ?([mhd]?)", text.lower()):
        minutes = float(match[1]) * {"h": 60, "d": 1440}.get(match[2], 1)
    elif match := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,4}):(\d\d):(\d\d)", text):
        days, hours, whole, seconds = (int(part or 0) for part in match.groups())
        minutes = 1440 * days + 60 * hours + whole + seconds / 60
    if not minutes:
        raise ValueError(f"{text} is not a time such as 90m, 1.5h or 01:30:00.")
    return math.ceil(minutes)


SIZE, DURATION = Kind(_megabytes, "SIZE"), Kind(_minutes, "TIME")
# Text for a job file must not be able to start a line or a word of its own.
WORD = pattern("NAME", r"[\w.,@+:/-]+", "one word of letters, digits and . , @ + : / -")
LINE = pattern("LINE", r"[^\n\r]*[^\n\r\\]", "one line, with no backslash at its end")

early = partial(option, rank=-1)


class Site(FolderSettings):
    """Where the work runs, and what goes to a scheduler."""

    engine: str = early(
        choice("local", "slurm", "htcondor"), "Where the rows run.", default="local"
    )
    dry_run: bool = early(FLAG, "Check the rows and write job files; run nothing.")
    wait: bool = early(FLAG, "Wait for the cluster's jobs to end.")
    jobs: int | None = early(
        integer(1),
        "Rows to run at once. Default: one for each core, up to 8; on a cluster, no limit.",
        aliases=("-j",),
    )
    rows_per_task: int = early(
        integer(1),
        "Rows in each of the cluster's jobs. Raised to fit Slurm's limit on arrays.",
        default=25,
    )
    memory: Given[int | str, int] = early(
        SIZE, "Memory for each task, in MB or as 4G.", default=2000
    )
    walltime: Given[float | str | None, int | None] = early(
        DURATION, "Time limit for each task, in minutes or as 2h. Default: the site's."
    )
    partition: str | None = early(WORD, "Slurm's partition.")
    account: str | None = early(WORD, "Slurm's account.")
    accounting_group: str | None = early(WORD, "HTCondor's accounting_group.")
    accounting_user: str | None = early(WORD, "HTCondor's accounting_group_user.")
    disk: Given[int | str, int] = early(SIZE, "HTCondor's request_disk.", default=500)
    retries: int = early(integer(0), "How often HTCondor repeats a task's failed rows.", default=2)
    transfer: bool = early(
        FLAG, "Have HTCondor carry inputs and results, for workers with no shared file system."
    )
    container: str | None = early(
        WORD, "An image that holds bbhtool, for HTCondor. Implies --transfer.", metavar="IMAGE"
    )
    worker_python: str | None = early(
        WORD,
        "A Python with bbhtool that HTCondor's workers see. Implies --transfer. Default: python3 "
        "in a container, and otherwise this one.",
        metavar="PATH",
    )
    directive: NamesField = early(
        LINE,
        "One more line for the job files, such as --qos=short or 'priority = 5'. Repeatable.",
        many=True,
    )

    @property
    def transfers(self) -> bool:
        asked = self.transfer or self.container or self.worker_python
        return self.engine == "htcondor" and bool(asked)

    def refuse_stray(self, asked: Collection[str]) -> None:
        """A forgotten --engine would otherwise run a whole catalogue on the login node."""
        for key, engines in ENGINES.items():
            if key in asked and self.engine not in engines:
                raise InputError(
                    f"--{key.replace('_', '-')} has no use with --engine {self.engine}. "
                    f"Add --engine {' or '.join(engines)}, or leave it out."
                )


class BatchSettings(Site, ModelOptions, NetworkOptions, kw_only=False):
    """Run `network`, or `reconstruct` for one detector, on each row of a CSV file.

    MANIFEST has the columns name,time,files or name,event. Files are separated by spaces and
    found from the manifest's folder. A column named after an option of those commands sets it
    for its row; the same option given here sets it for all other rows. A `samples` column adds
    the tests of `match --samples`.

    Results go to DIR/<name>/, with summary.csv and index.html for them all. A second run skips
    the rows that are finished and unchanged. The exit status is 1 if a row failed.
    """

    manifest: PathField = option(FILE, "The CSV file.", argument=True, metavar="MANIFEST", rank=-2)

    def validate(self) -> None:
        if self.manifest is None or self.output is None:
            raise InputError("A batch needs a MANIFEST, and an output folder (-o DIR).")
        for key, each in self.changed(NetworkOptions).items():
            value = getattr(self, key)
            items = value if isinstance(value, tuple) else [value]
            if each.kind.is_input and not all(isinstance(item, str) for item in items):
                raise InputError(f"Rows run in other processes, so give {key} as a file.")
