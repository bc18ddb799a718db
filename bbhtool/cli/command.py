"""The frame round every command: config in, analysis, files, then the summary."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import click
from click.core import ParameterSource

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE, publish
from bbhtool.cli.catalogue import COMMANDS
from bbhtool.cli.config import ALTERNATIVES, Config, checksums_of, key_of, read_config
from bbhtool.cli.deliver import Finished, deliver
from bbhtool.cli.progress import ProgressBar
from bbhtool.cli.values import InputPath, files_of
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT, check_folder

# Without -o: write nothing, write to ./bbhtool-<GPS>, or refuse.
OutputRule = Literal["optional", "event", "required"]
CONFIG = "bbhtool.config"


@dataclass(frozen=True)
class Invocation:
    """What a command may need besides its own options."""

    progress: Callable[[str, float], None]
    output: Path | None  # -o, already checked
    plots: bool
    quiet: bool
    config: Path | None
    detectors: Mapping[str, Mapping[str, Any]]  # the config's [detectors.X] tables, as written


class AnalysisCommand(click.Command):
    """A command whose callback takes an `Invocation` and its options, and returns an `Outcome`."""

    def __init__(self, *args: Any, output: OutputRule, examples: Sequence[str], **kwargs: Any):
        super().__init__(*args, **kwargs)
        self.output_rule = output
        self.examples = [f"bbhtool {self.name} {COMMANDS[str(self.name)][1]}", *examples]
        self.own_params = list(self.params)
        self.params += _delivery_options(output)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        with formatter.section("Examples"):
            for example in dict.fromkeys(self.examples):
                formatter.write(f"  {example}\n")

    def invoke(self, ctx: click.Context) -> None:
        finished = self.carry_out(ctx, watched=not ctx.params["quiet"])
        deliver(finished, as_json=ctx.params["as_json"], quiet=ctx.params["quiet"])
        if finished.outcome.failed:
            ctx.exit(1)

    def carry_out(self, ctx: click.Context, watched: bool) -> Finished:
        """Run the analysis and write its files."""
        config = ctx.meta.get(CONFIG, Config())
        values = self.own_values(ctx)
        sources = list(self._sources(values))
        folder, plots = ctx.params["output"], not ctx.params["no_plots"]
        if folder is None and self.output_rule == "event" and values.get("time") is not None:
            folder = _event_folder(values["time"])
        if folder is not None:
            check_folder(folder, [REPORT, PAGE], sources)
        elif self.output_rule == "event":
            check_folder(Path())

        with closing(ProgressBar(watched)) as progress:
            call = Invocation(progress, folder, plots, not watched, config.path, config.detectors)
            outcome = self.analyse(call, values)
        outcome = replace(outcome, warnings=[*outcome.warnings, *_changed_inputs(config, outcome)])
        if folder is None and self.output_rule == "event":
            folder = _event_folder(outcome.settings["time"])
        line = self._command_line(values, folder, config, plots)
        report = publish(outcome, folder, plots=plots, command_line=line, protected=sources)
        return Finished(outcome, report, folder)

    def analyse(self, call: Invocation, values: Mapping[str, Any]) -> Outcome:
        """The outcome for these values of the options, with each of them among its settings."""
        assert self.callback is not None
        outcome: Outcome = self.callback(call, **values)
        given = {key_of(param): values[str(param.name)] for param in self.own_params}
        described = {"detectors": call.detectors} if call.detectors else {}
        return replace(outcome, settings={**given, **outcome.settings, **described})

    def own_values(self, ctx: click.Context) -> dict[str, Any]:
        """The command's own options, less the config's where the command line has a rival."""
        values = {str(param.name): ctx.params[str(param.name)] for param in self.own_params}
        origins = {name: ctx.get_parameter_source(name) for name in values}
        typed = {
            name
            for name, origin in origins.items()
            if origin is ParameterSource.COMMANDLINE and values[name] not in (None, ())
        }
        rivals = {name for pair in ALTERNATIVES if typed & set(pair) for name in pair}
        if "event" in typed:  # the file's time is that of some other event
            rivals.add("time")
        for name in rivals & values.keys():
            if origins[name] is ParameterSource.DEFAULT_MAP:
                values[name] = () if isinstance(values[name], tuple) else None
        return values

    def _sources(self, values: Mapping[str, Any]) -> Iterator[Path]:
        for param in self.own_params:
            value = values[str(param.name)]
            if isinstance(param.type, InputPath) and value:
                for source in value if isinstance(value, tuple) else [value]:
                    yield from files_of(source)

    def _command_line(
        self, values: Mapping[str, Any], folder: Path | None, config: Config, plots: bool
    ) -> str:
        """A command that repeats the run, with the config's options written out."""
        words = ["bbhtool", str(self.name)]
        for param in self.own_params:
            words += spelled(param, values[str(param.name)])
        if config.detectors:  # these have no form on the command line
            words += ["--config", str(config.path)]
        words += [] if plots else ["--no-plots"]
        return shlex.join([*words, "-o", str(folder)] if folder else words)


def analysis(
    name: str, *, output: OutputRule = "optional", examples: Sequence[str] = ()
) -> Callable[[Callable[..., Outcome]], AnalysisCommand]:
    """Make a command of a function, and add -o, --json, --no-plots, --quiet and --config."""
    return click.command(name, cls=AnalysisCommand, output=output, examples=examples)


def _delivery_options(output: OutputRule) -> list[click.Parameter]:
    without = {
        "optional": " Default: write no files.",
        "event": " Default: ./bbhtool-<GPS>.",
        "required": "",
    }
    return [
        click.Option(
            ["-o", "--output"],
            type=click.Path(path_type=Path, readable=False),
            metavar="DIR",
            required=output == "required",
            help=f"Where results go. Only bbhtool's own files are replaced.{without[output]}",
        ),
        click.Option(
            ["--json", "as_json"], is_flag=True, help="Print the report in place of the summary."
        ),
        click.Option(["--no-plots"], is_flag=True, help="Draw no figures."),
        click.Option(["-q", "--quiet"], is_flag=True, help="Print no summary and no progress."),
        click.Option(
            ["--config"],
            type=click.Path(path_type=Path, readable=False),
            metavar="FILE",
            is_eager=True,
            expose_value=False,
            callback=_load_config,
            help="Options from a TOML file, or from an earlier report.json to repeat its run. "
            "The command line wins.",
        ),
    ]


def _load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is not None and not ctx.resilient_parsing:
        ctx.meta[CONFIG] = read_config(path, ctx)
        ctx.default_map = dict(ctx.meta[CONFIG].options)


def _event_folder(gps: float | None) -> Path:
    if gps is None:
        raise InputError("Say where the results go with -o DIR.")
    return Path(f"bbhtool-{int(gps)}")


def _changed_inputs(config: Config, outcome: Outcome) -> list[str]:
    return [
        f"The samples read from {name} are not those that {config.path} was made from."
        for name, checksums in checksums_of(outcome.inputs).items()
        if name in config.inputs and checksums != config.inputs[name]
    ]


def is_list(param: click.Parameter) -> bool:
    """Whether the parameter takes any number of values."""
    return param.multiple or param.nargs == -1


def spelled(param: click.Parameter, value: Any) -> list[str]:
    """The words that give `param` this value; none for its default."""
    if value is None or value == param.default:
        return []
    items = value if is_list(param) else [value]
    if not isinstance(param, click.Option):
        return [f"./{item}" if str(item).startswith("-") else str(item) for item in items]
    flag = max(param.opts, key=len)
    if param.is_flag:
        return [flag] if value else param.secondary_opts[:1]
    return [
        _word(word) for item in items for word in (flag, *(item if param.nargs > 1 else [item]))
    ]


def _word(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
