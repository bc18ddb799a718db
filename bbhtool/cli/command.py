"""Any analysis as a command: flags and config in, then the files, then the summary."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

import bbhtool
from bbhtool.analyses.function import carry_out
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE, publish, repeating
from bbhtool.cli.catalogue import COMMANDS
from bbhtool.cli.config import Config, Delivery, read_config
from bbhtool.cli.terminal import ProgressBar, say
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT, check_folder
from bbhtool.pages.document import to_json
from bbhtool.settings.base import FolderSettings, Option, Settings, overlay
from bbhtool.settings.kinds import FLAG, OUTPUT

_NUMBERS = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?(,[-+]?[\d.]+([eE][-+]?\d+)?)*,?")
_WITHOUT_FOLDER = {"optional": " Default: write no files.", "event": " Default: ./bbhtool-<GPS>."}


class AnalysisCommand(click.Command):
    """Click splits the words and prints the help. The settings check every value."""

    def __init__(self, name: str) -> None:
        self.entry = COMMANDS[name]
        function = getattr(bbhtool, self.entry.function)
        self.analyse, self.settings_type = function.__wrapped__, function.settings_type
        self.options: dict[str, Option] = self.settings_type.by_key() | Delivery.by_key()
        output = self.options["output"]
        default = _WITHOUT_FOLDER.get(self.entry.output, " Required.")
        self.options["output"] = replace(output, help=output.help + default)
        params = [_parameter(each) for each in self.options.values()]
        super().__init__(name, params=params, help=self.settings_type.__doc__)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self.entry.examples:
                formatter.write(f"  bbhtool {self.name} {example}\n")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for each in self.options.values():
            args = _with_flag_for_each(each.flag, args) if each.spread else args
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        outcome, report, delivery = self.execute(ctx, watched=True)
        _print(outcome, report, delivery)
        if outcome.failed:
            ctx.exit(1)

    def settle(self, ctx: click.Context) -> tuple[Settings, Delivery, Config]:
        """What the command line says, laid over what its --config says."""
        typed = {key: v for key, v in ctx.params.items() if v not in (None, (), False)}
        config = Config()
        if path := typed.pop("config", None):
            config = read_config(Path(path), str(self.name), self.options)
        values = overlay(config.options, typed)
        delivery = Delivery.from_keys(values)
        more: dict[str, Any] = {"detectors": config.detectors}
        if issubclass(self.settings_type, FolderSettings):
            more |= {"output": delivery.output, "plots": not delivery.no_plots}
        settings = self.settings_type.from_keys(values, **more)
        settings.refuse_stray(typed)
        if delivery.output is None:
            if self.entry.output == "required":
                raise InputError("Say where the results go with -o DIR (--output).")
            for each in settings.changed(self.settings_type).values():
                if each.needs_folder:
                    raise InputError(f"{each.flag} writes files. Say where with -o DIR.")
        return settings, delivery, config

    def execute(self, ctx: click.Context, watched: bool) -> tuple[Outcome, dict, Delivery]:
        """Run the analysis and write its files. Returns the report too, and the folder used."""
        settings, delivery, config = self.settle(ctx)
        folder, named_by_time = delivery.output, self.entry.output == "event"
        if folder is None and named_by_time and (time := settings.values()["time"]) is not None:
            folder = _event_folder(time)
        if folder is not None:
            check_folder(folder, [REPORT, PAGE], list(settings.sources()))
        elif named_by_time:
            check_folder(Path())

        with closing(ProgressBar(watched and not delivery.quiet)) as progress:
            outcome = carry_out(self.analyse, replace(settings, progress=progress))
        outcome = replace(outcome, warnings=[*outcome.warnings, *config.warnings(outcome.inputs)])
        if folder is None and named_by_time:
            folder = _event_folder(outcome.settings["time"])
        # Described detectors have no form on the command line.
        words = settings.spelled() + ["--config", str(config.path)] * bool(config.detectors)
        plots = not delivery.no_plots
        line = repeating(str(self.name), words, folder, plots)
        report = publish(outcome, folder, plots=plots, command_line=line)
        return outcome, report, replace(delivery, output=folder)


def _parameter(option: Option) -> click.Parameter:
    kind = option.kind
    metavar = option.metavar or kind.metavar

    def complete(ctx: click.Context, param: click.Parameter, start: str) -> list[CompletionItem]:
        if kind.is_input or kind is OUTPUT:
            return [CompletionItem(start, type="file")]
        return [CompletionItem(name) for name in kind.choices if name.startswith(start)]

    if option.argument:
        return click.Argument(
            [option.key],
            required=False,
            nargs=-1 if option.many else 1,
            metavar=option.metavar or f"{metavar}...",
            shell_complete=complete,
        )
    names = [option.flag, *option.aliases, option.key]
    if kind is FLAG:
        return click.Option(names, is_flag=True, help=option.help)
    notes = [kind.limits] if kind.limits else []
    notes += [f"default: {option.default}"] if option.default and not option.many else []
    return click.Option(
        names,
        multiple=option.many,
        nargs=option.count,
        metavar=metavar,
        help=option.help + (f"  [{'; '.join(notes)}]" if notes else ""),
        shell_complete=complete,
    )


def _with_flag_for_each(flag: str, args: list[str]) -> list[str]:
    """Click has no option with any number of values, so each number gets its own flag."""
    words: list[str] = []
    listing = False
    for word in args:
        start, equals, value = word.partition("=")
        if start == flag:
            words.append(flag)
            listing, word = True, value
            if not equals:
                continue
        listing = listing and bool(_NUMBERS.fullmatch(word))
        if not listing:
            words.append(word)
            continue
        for number in filter(None, word.split(",")):
            words += [number] if words[-1] == flag else [flag, number]
    return words


def _event_folder(gps: float) -> Path:
    return Path(f"bbhtool-{int(gps)}")


def _print(outcome: Outcome, report: Mapping[str, Any], delivery: Delivery) -> None:
    """The summary or the report on standard output, and warnings on standard error."""
    for warning in report["warnings"]:
        say(f"Warning: {warning}", err=True)
    if delivery.json:
        click.echo(to_json(report), nl=False)
    elif not delivery.quiet:
        for line in [*outcome.summary, *(f"Wrote {path}" for path in outcome.exports)]:
            say(line)
        if delivery.output is not None:
            names = [name for name in report["outputs"] if not name.endswith(".png")]
            listed = ", ".join(names if len(names) <= 8 else ["...", *names[-2:]])
            say(f"Results are in {delivery.output}: {listed}")
