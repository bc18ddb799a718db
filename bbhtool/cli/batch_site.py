"""The options of `batch` that describe a machine or a cluster."""

import math
import re
from typing import Any

import click
from click.core import ParameterSource

from bbhtool.cli import options
from bbhtool.errors import InputError

# The engines that use each option. A config file may describe several sites at once.
ENGINES = {
    **dict.fromkeys(["rows_per_task", "memory", "walltime", "directive"], ("slurm", "htcondor")),
    **dict.fromkeys(["partition", "account"], ("slurm",)),
    **dict.fromkeys(["accounting_group", "accounting_user", "disk", "retries"], ("htcondor",)),
}


class Megabytes(click.ParamType):
    """`1500`, `1500M` or `1.5GB`. As both schedulers count, a gigabyte is 1024 MB."""

    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"(\d{1,9}\.?\d*) ?(?:([MG])I?B?)?", str(value).upper())
        megabytes = float(match[1]) * (1024 if match[2] == "G" else 1) if match else 0
        if megabytes < 64:
            self.fail(f"{value} is not a size of 64 MB or more, such as 2000M or 2G.", param, ctx)
        return math.ceil(megabytes)


class Minutes(click.ParamType):
    """`90`, `90m`, `1.5h`, `2d` or `[D-]HH:MM:SS`."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        minutes = 0.0
        if match := re.fullmatch(r"(\d{1,9}\.?\d*) ?([mhd]?)", str(value).lower()):
            minutes = float(match[1]) * {"h": 60, "d": 1440}.get(match[2], 1)
        elif match := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,4}):(\d\d):(\d\d)", str(value)):
            days, hours, whole, seconds = (int(part or 0) for part in match.groups())
            minutes = 1440 * days + 60 * hours + whole + seconds / 60
        if not minutes:
            self.fail(f"{value} is not a time such as 90m, 1.5h or 01:30:00.", param, ctx)
        return math.ceil(minutes)


class JobText(click.ParamType):
    """Text for a job file, which must not be able to start a line or a word of its own."""

    def __init__(self, name: str, pattern: str, rule: str) -> None:
        self.name, self.pattern, self.rule = name, pattern, rule

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not re.fullmatch(self.pattern, value):
            self.fail(f"{value!r} must be {self.rule}.", param, ctx)
        return value


NAME = JobText("name", r"[\w.,@+:/-]+", "one word of letters, digits and . , @ + : / -")
LINE = JobText("line", r"[^\n\r]*[^\n\r\\]", "one line, with no backslash at its end")

site_options = options.together(
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Rows to run at once. Default: one for each core, up to 8; on a cluster, no limit.",
    ),
    click.option(
        "--rows-per-task",
        type=click.IntRange(min=1),
        default=25,
        show_default=True,
        metavar="N",
        help="Rows in each of the cluster's jobs. Raised to fit Slurm's limit on arrays.",
    ),
    click.option(
        "--memory",
        type=Megabytes(),
        default=2000,
        show_default=True,
        help="Memory for each task, in MB or as 4G.",
    ),
    click.option(
        "--walltime",
        type=Minutes(),
        help="Time limit for each task, in minutes or as 2h. Default: the site's.",
    ),
    click.option("--partition", type=NAME, help="Slurm's partition."),
    click.option("--account", type=NAME, help="Slurm's account."),
    click.option("--accounting-group", type=NAME, help="HTCondor's accounting_group."),
    click.option("--accounting-user", type=NAME, help="HTCondor's accounting_group_user."),
    click.option(
        "--disk", type=Megabytes(), default=500, show_default=True, help="HTCondor's request_disk."
    ),
    click.option(
        "--retries",
        type=click.IntRange(min=0),
        default=2,
        show_default=True,
        metavar="N",
        help="How often HTCondor repeats a task's failed rows.",
    ),
    click.option(
        "--directive",
        type=LINE,
        multiple=True,
        help="One more line for the job files, such as --qos=short or 'priority = 5'. Repeatable.",
    ),
)


def refuse_stray_options(ctx: click.Context, engine: str) -> None:
    """A forgotten --engine would otherwise run a whole catalogue on the login node."""
    for key, engines in ENGINES.items():
        if engine not in engines and ctx.get_parameter_source(key) is ParameterSource.COMMANDLINE:
            raise InputError(
                f"--{key.replace('_', '-')} has no use with --engine {engine}. "
                f"Add --engine {' or '.join(engines)}, or leave it out."
            )
