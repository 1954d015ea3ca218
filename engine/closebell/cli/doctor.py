"""`closebell doctor`: check a cluster and Redis before go-live."""

import asyncio

import click
import msgspec

from closebell.cli.main import printable
from closebell.cli.options_kafka import kafka_and_redis_options
from closebell.stream.doctor import ROLES, check_kafka
from closebell.stream.finding import Finding
from closebell.stream.settings import Settings


@click.command()
@click.option(
    "--role",
    "roles",
    type=click.Choice(list(ROLES)),
    multiple=True,
    help="What this login is for. Redis is checked with `feed`.  [default: all of them]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of sentences.")
@kafka_and_redis_options
def doctor(roles: tuple[str, ...], as_json: bool, settings: Settings) -> None:
    """Check Kafka and Redis, and print what to ask their administrator for. It changes nothing.

    It exits with 1 if it finds a fault: something that would lose, repeat or stop levels.
    """
    findings = asyncio.run(_check(settings, roles or tuple(ROLES)))
    faults, warnings = (
        sum(each.severity == severity for each in findings) for severity in ("fault", "warning")
    )
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(findings)))
    else:
        for each in findings:
            # A remedy that leads up to a command goes with it, below.
            click.echo(
                printable(f"{each.severity:7}  {each.found} {'' if each.command else each.remedy}".rstrip())
            )
        if commands := [each for each in findings if each.command]:
            click.echo("\nAsk the administrator to run:")
            for each in sorted(commands, key=lambda each: each.severity):
                click.echo(printable(f"\n# {each.found} {each.remedy}\n{each.command}"))
        click.echo(f"\nFaults: {faults}. Warnings: {warnings}.")
    raise SystemExit(1 if faults else 0)


async def _check(settings: Settings, roles: tuple[str, ...]) -> list[Finding]:
    findings = await check_kafka(settings, roles)
    if "feed" in roles:
        from closebell.feed.mirror.checks import check_redis

        findings += await check_redis(settings)
    return findings
