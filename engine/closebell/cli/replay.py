"""`closebell replay`: recalculate from the journal, or verify what was published."""

import datetime as dt
from pathlib import Path

import click

from closebell.cli.options_kafka import kafka_options
from closebell.cli.terminal import DATE, Meter, note
from closebell.errors import ClosebellError, InputError
from closebell.stream.audit.replay import Replay, Span
from closebell.stream.audit.verify import verify as compare
from closebell.stream.settings import Settings

_OFFSET = click.IntRange(0)
_UNCOMPARED_SHOWN = 20


@click.command()
@click.option("--out", type=Path, metavar="DIR", help="Write the files that `closebell run` writes.")
@click.option("--to-prefix", metavar="NAME", help="Publish to the output topics of an unused prefix.")
@click.option("--verify", is_flag=True, help="Compare with what was published; exit 1 at a difference.")
@click.option("--from", "start", type=DATE, metavar="DATE", help="The first date.")
@click.option("--to", "end", type=DATE, metavar="DATE", help="The last date.")
@click.option("--from-offset", type=_OFFSET, default=0, metavar="N", help="The first journal offset.")
@click.option("--to-offset", type=_OFFSET, metavar="N", help="The last journal offset.")
@click.option("--partition", type=_OFFSET, metavar="N", help="Only this journal partition's books.")
@kafka_options
def replay(
    out: Path | None,
    to_prefix: str | None,
    verify: bool,
    start: dt.datetime | None,
    end: dt.datetime | None,
    from_offset: int,
    to_offset: int | None,
    partition: int | None,
    settings: Settings,
) -> None:
    """Recalculate from the journal, without disturbing the workers or what they publish."""
    if (out is not None) + (to_prefix is not None) + verify != 1:
        raise InputError("Give one of --out DIR, --to-prefix NAME and --verify.")
    if start and end and start > end:
        raise InputError(f"--from is {start.date()}, which is after --to {end.date()}. Swap them.")
    if to_offset is not None and from_offset > to_offset:
        raise InputError(
            f"--from-offset is {from_offset}, which is after --to-offset {to_offset}. Swap them."
        )
    span = Span(
        partition=partition,
        from_offset=from_offset,
        to_offset=to_offset,
        start=start.date() if start else dt.date.min,
        end=end.date() if end else dt.date.max,
    )
    with Meter() as meter:

        def progress(number: int, offset: int) -> None:
            if meter.is_due():
                meter.show(f"Replaying journal/{number}, offset {offset:,}")

        with Replay(settings, span, progress) as work:
            if out is not None:
                said = f"Replayed {work.to_files(out):,} levels. The results are in {out}."
            elif to_prefix is not None:
                said = f"Replayed {work.to_prefix(to_prefix):,} levels to {to_prefix}.levels."
            else:
                said = _verify(work)
    note(said)


def _verify(work: Replay) -> str:
    verified = compare(work)
    if not (verified.matched or verified.uncompared):
        raise ClosebellError("Nothing has been published in that range, so nothing was verified.")
    levels, events, baskets = (verified.matched[topic] for topic in ("levels", "events", "baskets"))
    said = f"Verified: {levels:,} levels, {events:,} events and {baskets:,} baskets match the journal."
    if verified.unpublished:
        said += f" {verified.unpublished:,} levels are not yet published."
    if verified.uncompared:
        parts = [f"{count:,} {topic} of {index}" for (topic, index), count in verified.uncompared.items()]
        more = f", and {len(parts) - _UNCOMPARED_SHOWN:,} more" if len(parts) > _UNCOMPARED_SHOWN else ""
        said += (
            "\nCould not compare, since they were published under earlier rules and these give others:"
            f" {', '.join(parts[:_UNCOMPARED_SHOWN])}{more}."
        )
    return said
