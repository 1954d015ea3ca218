"""`closebell worker`: sequence the inputs and calculate the closes."""

import asyncio
import datetime as dt
import logging
import os
import sys
from pathlib import Path

import click

from closebell.cli.main import printable
from closebell.cli.memory import tune_memory
from closebell.cli.options_kafka import kafka_options
from closebell.errors import ClosebellError, InputError
from closebell.stream.settings import Settings

_LONGEST_DEADLINE_MINUTES = 7 * 24 * 60


@click.command(context_settings={"show_default": True})
@click.option(
    "--state", type=Path, required=True, metavar="DIR", help="This worker's own folder for RocksDB."
)
@click.option(
    "--deadline",
    default="240",
    metavar="MINUTES|off",
    help="So long after the close, a day closes without a silent feed.",
)
@click.option("--port", type=click.IntRange(0, 65535), help="Serve /metrics, /healthz and /readyz here.")
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", help="The address for --port.")
@click.option(
    "--session-timeout",
    type=click.FloatRange(1, 300),
    metavar="SECONDS",
    help="A worker that is silent for so long is replaced.  [default: 2, or the least that the brokers allow]",
)
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(0, 3600),
    default=5.0,
    metavar="SECONDS",
    help="The least time between checkpoints.",
)
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning"]),
    default="info",
    help="`debug` adds checkpoints, and Faust's and aiokafka's own steps.",
)
@click.option(
    "--log-format", type=click.Choice(["text", "json"]), help="By default, text only on a terminal."
)
@kafka_options
def worker(
    state: Path,
    deadline: str,
    port: int | None,
    host: str,
    session_timeout: float | None,
    checkpoint_every: float,
    log_level: str,
    log_format: str | None,
    settings: Settings,
) -> None:
    """Sequence the inputs and calculate the closes, until stopped. Start more to share the load."""
    import uvloop

    from closebell.stream.telemetry.logs import start_logging
    from closebell.stream.worker import Worker, WorkerOptions

    options = WorkerOptions(
        state=state,
        deadline=_grace(deadline),
        session_seconds=session_timeout,
        checkpoint_seconds=checkpoint_every,
        host=host,
        port=port,
    )
    start_logging(
        settings, log_level, as_json=log_format == "json" if log_format else not sys.stderr.isatty()
    )
    # The book's thread would otherwise keep the network's threads waiting 5 ms at every turn.
    sys.setswitchinterval(0.001)
    tune_memory()
    # As a policy, so that Faust's own thread has one too.
    asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())
    loop, code = asyncio.new_event_loop(), 0
    asyncio.set_event_loop(loop)
    try:
        loop.run_until_complete(Worker(settings, options).run())
    except ClosebellError as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        code = error.exit_code
    except Exception:
        logging.getLogger(__name__).exception("The worker failed. It is safe to start it again.")
        code = 1
    # Neither a long calculation nor Faust's thread, if it is waiting for a broker, may hold up the exit.
    sys.stderr.flush()
    os._exit(code)


def _grace(given: str) -> dt.timedelta | None:
    if given == "off":
        return None
    try:
        if 0 <= float(given) <= _LONGEST_DEADLINE_MINUTES:
            return dt.timedelta(minutes=float(given))
    except ValueError:
        pass
    raise InputError(f"--deadline is {given!r}. Give minutes from 0 to {_LONGEST_DEADLINE_MINUTES}, or off.")
