"""The `closebell` command. Each subcommand's module is imported only when it runs."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Any

import click

from closebell.errors import ClosebellError, suggest

# Under each heading: the command, its module, and its line in the help.
COMMANDS = {
    "With no broker": {
        "demo": ("demo", "Run every shipped index on a simulated market."),
        "init": ("init", "Write a commented definition for a family."),
        "check": ("check", "Show how data files are read, and what each index lacks."),
        "run": ("run", "Calculate indices from files."),
        "sweep": ("sweep", "Calculate one definition over a grid of values."),
        "realised": ("realised", "Make daily realised volatilities from trades."),
    },
    "On Kafka": {
        "doctor": ("doctor", "Check a cluster and Redis before go-live."),
        "define": ("define", "Create the topics and publish definitions."),
        "publish": ("publish", "Send data files to the market topics."),
        "worker": ("worker", "Sequence the inputs and calculate the closes."),
        "feed": ("feed", "Publish intraday ticks, and serve HTTP and the page."),
        "tail": ("tail", "Print an output topic."),
        "replay": ("replay", "Recalculate from the journal, or verify what was published."),
    },
    "On either": {
        "status": ("status", "Show each index's last close, and what somebody must act on."),
        "explain": ("explain", "Show where a level came from."),
        "report": ("factsheet", "Write the factsheet of an index or a sweep, as one HTML file."),
        "export": ("export", "Write licensees' end-of-day files."),
        "upgrade-check": ("upgrade", "Show what this release would move of an earlier one's levels."),
    },
    "The desk's instructions, on either": {
        "approve": ("control", "Let through a close that waits on a doubt."),
        "override": ("control", "Set one input by hand."),
        "lift": ("control", "End an override."),
        "restate": ("control", "Apply held corrections to an index's history."),
        "reject": ("control", "Refuse held corrections for good."),
        "suspend": ("control", "Stop publishing an index for now."),
        "resume": ("control", "End a suspension."),
        "reopen": ("control", "Take back days that were closed by mistake."),
        "retire": ("control", "Stop calculating an index."),
        "closure": ("control", "Declare that the exchange is closed on a day."),
        "second-operator": ("control", "Have instructions wait for another operator."),
        "confirm": ("control", "As that operator, let an instruction act."),
    },
}
_MODULES = {name: module for commands in COMMANDS.values() for name, (module, _) in commands.items()}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            ctx.fail(f"There is no command {cmd_name!r}. {suggest(cmd_name, _MODULES)}")
        module = import_module(f"closebell.cli.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{name:15}", summary) for name, (_, summary) in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        _tune()
        try:
            return super().invoke(ctx)
        except ClosebellError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(error.exit_code)
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Without this, Python complains as it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)


def _tune() -> None:
    """Call it before a command's libraries are imported."""
    # Imports and closes make thousands of objects and no garbage. At the default of 700, the collector takes
    # a tenth of the time. It would also walk them all at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # No matrix here is large enough for threads, which spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def printable(text: str) -> str:
    """Text from a file or a topic, with nothing left in it that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="closebell")
def main() -> None:
    """Calculate financial indices, from files or on Kafka."""
