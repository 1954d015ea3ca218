"""The flags of a command that reads from Kafka, from a state folder, or from definitions and data."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from closebell.cli.options_data import data_options
from closebell.cli.options_kafka import kafka_options
from closebell.errors import InputError


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command receives `state`, `defs`, `data`, `read_options` and `settings`."""

    @click.option("--state", type=Path, metavar="DIR", help="Read the state of `closebell run`, not Kafka.")
    @click.option("--defs", multiple=True, metavar="DEFS.toml", help="Read these and --data, not Kafka.")
    @data_options
    @kafka_options
    @wraps(command)
    def with_source(**given: Any) -> Any:
        if given["state"] and (given["defs"] or given["data"]):
            raise InputError("--state has its own definitions and data. Give it alone, or leave it out.")
        if bool(given["defs"]) != bool(given["data"]):
            raise InputError("--defs and --data go together. Give both, or give --state.")
        return command(**given)

    return with_source
