"""The command line. It parses, calls the library and prints, and nothing imports it."""

import gc
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

import click
from click.shell_completion import CompletionItem

from bbhtool.cli.catalogue import COMMANDS
from bbhtool.errors import InputError

if TYPE_CHECKING:
    from bbhtool.analyses.outcome import Outcome

BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports SIGINT


class LazyGroup(click.Group):
    """Lists and completes the commands without importing any."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        from bbhtool.cli.command import AnalysisCommand

        return AnalysisCommand(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from bbhtool.settings.base import suggestion

            ctx.fail(f"No such command {args[0]!r}.{suggestion(args[0], COMMANDS)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            for name, entry in COMMANDS.items():
                formatter.write(f"  {name:<12} {entry.question}\n")
                formatter.write(f"{'':15}$ bbhtool {name} {entry.examples[0]}\n")

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [
            CompletionItem(name, help=entry.question)
            for name, entry in COMMANDS.items()
            if name.startswith(incomplete)
        ]
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _stop(ctx, f"Error: {error}", BAD_INPUT)
        except MemoryError:
            _stop(ctx, "Error: out of memory. Analyse less at once, or allow more.", BAD_INPUT)
        except KeyboardInterrupt:
            _stop(ctx, "Interrupted.", INTERRUPTED)


def _stop(ctx: click.Context, message: str, status: int) -> NoReturn:
    from bbhtool.cli.terminal import say

    say(message, err=True)
    ctx.exit(status)


def _print_completion(ctx: click.Context, _: click.Parameter, shell: str | None) -> None:
    if shell and not ctx.resilient_parsing:
        from click.shell_completion import shell_complete

        ctx.exit(shell_complete(ctx.command, {}, "bbhtool", "_BBHTOOL_COMPLETE", f"{shell}_source"))


@click.group(
    "bbhtool",
    cls=LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="`bbhtool COMMAND --help` lists a command's options. Exit status: 0 done, "
    "1 a check that was asked for failed, 2 bad input.",
)
@click.version_option(package_name="bbhtool", message="%(prog)s %(version)s")
@click.option(
    "--completion",
    type=click.Choice(["bash", "zsh", "fish"]),
    callback=_print_completion,
    expose_value=False,
    is_eager=True,
    help='Print the script for tab completion: eval "$(bbhtool --completion bash)".',
)
def group() -> None:
    """Measure the gravitational waves of black-hole mergers, without templates."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command line, and exit with its status."""
    try:
        sys.exit(group.main(arguments, prog_name="bbhtool"))
    finally:
        gc.freeze()  # or Python spends half a second on its way out, searching gwpy for cycles


def execute(arguments: Sequence[str]) -> "Outcome":
    """Run a command line in this process and write its files. Prints nothing; raises InputError."""
    from bbhtool.cli.command import AnalysisCommand

    command = AnalysisCommand(arguments[0])
    try:
        with command.make_context(command.name, list(arguments[1:]), help_option_names=[]) as ctx:
            return command.execute(ctx, watched=False)[0]
    except click.ClickException as error:
        raise InputError(error.format_message()) from error
