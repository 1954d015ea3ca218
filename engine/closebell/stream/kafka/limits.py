"""The brokers' limits on timeouts, which decide how soon a worker can be replaced."""

from collections.abc import Iterator, Mapping

from closebell.errors import InputError
from closebell.stream.finding import Finding
from closebell.stream.kafka.batch_writer import TRANSACTION_TIMEOUTS_MS

LEAST_SESSION, MOST_SESSION = "group.min.session.timeout.ms", "group.max.session.timeout.ms"
# Kafka's own, for when the brokers' settings cannot be seen.
_USUAL = {LEAST_SESSION: 6_000, MOST_SESSION: 1_800_000}
# Any less, and a busy machine would lose its partitions for nothing.
SHORTEST_SESSION_SECONDS = 2.0
# A survivor learns of a rebalance at its next heartbeat.
HEARTBEAT_SECONDS = 0.25
_TRANSACTION, _BROKER_SESSION = "transaction.max.timeout.ms", "broker.session.timeout.ms"
_REPLICAS = ("offsets.topic.replication.factor", "transaction.state.log.replication.factor")
_AUTO_CREATE = "auto.create.topics.enable"
BROKER_KEYS = (*_USUAL, _TRANSACTION, _BROKER_SESSION, _AUTO_CREATE, *_REPLICAS)
# With these, a worker and a broker that die together are both replaced within ten seconds.
QUICK_FAILOVER = {LEAST_SESSION: 2_000, _BROKER_SESSION: 2_000, "broker.heartbeat.interval.ms": 500}


def session_seconds(given: float | None, configs: Mapping[str, str]) -> float:
    """The session timeout to use: the one given, or else the shortest that is safe and allowed."""
    least, most = (int(configs.get(key, usual)) / 1000 for key, usual in _USUAL.items())
    if given is None:
        return min(max(SHORTEST_SESSION_SECONDS, least), most)
    if LEAST_SESSION in configs and not least <= given <= most:
        raise InputError(
            f"--session-timeout is {given:g}, and the brokers allow {least:g} to {most:g} seconds "
            f"({LEAST_SESSION} and {MOST_SESSION}). Leave it out, or give one of those."
        )
    return given


def check_brokers(count: int, configs: Mapping[str, str]) -> Iterator[Finding]:
    """`configs` has one broker's `BROKER_KEYS`."""
    if count < 3:
        yield Finding("warning", "With fewer than three brokers, losing one stops the levels or loses some.")
    if not configs:
        found = (
            "This login may not see the brokers' settings, so workers take Kafka's defaults for their limits."
        )
        yield Finding("warning", found, "To have them checked, ask for DescribeConfigs on the cluster.")
        return
    for key in _REPLICAS:
        if int(configs.get(key, 1)) > count:
            found = (
                f"The brokers have {key}={configs[key]}, so no worker can start until there are that many."
            )
            yield Finding("fault", found, "Have the others started, or the setting lowered.")
    if (longest := int(configs.get(_TRANSACTION, TRANSACTION_TIMEOUTS_MS[0]))) < TRANSACTION_TIMEOUTS_MS[0]:
        yield Finding(
            "fault" if longest < TRANSACTION_TIMEOUTS_MS[-1] else "warning",
            f"The brokers have {_TRANSACTION}={longest}, so they may abort the transaction of a large close.",
            f"Ask for at least {TRANSACTION_TIMEOUTS_MS[0]}.",
        )
    session, failover = session_seconds(None, configs), int(configs.get(_BROKER_SESSION, 0)) / 1000
    # A group's new coordinator starts every member's timeout again.
    worst = 2 * session + failover + 1 if count > 1 else session + 1
    found = f"A dead worker is replaced in about {session + 1:.0f} s"
    found += f", or {worst:.0f} s if a broker dies with it." if count > 1 else "."
    if worst < 10:
        yield Finding("ok", found)
    else:
        wanted = ", ".join(f"{key}={value}" for key, value in QUICK_FAILOVER.items())
        yield Finding("warning", found, f"For under 10 s, ask for {wanted}.")
    if configs.get(_AUTO_CREATE) == "true":
        found = f"The brokers have {_AUTO_CREATE}=true, so a vendor that sends early makes a topic with their defaults."
        yield Finding("warning", found, "Run `closebell define` before anything is sent.")
