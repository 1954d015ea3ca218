"""The catalogue of topics. A topic's full name is the prefix, a dot, and its name here."""

from typing import Literal

from msgspec import Struct

MARKET_TOPICS = ("prices", "rates", "options", "bonds", "actions", "reference")
# The sequencer reads these, and the journal holds what they said.
SOURCE_TOPICS = (*MARKET_TOPICS, "control")

# Under Kafka's default of 1 MiB, with room for the key and the batch header.
MAX_MESSAGE_BYTES = 1_000_000
# A journal entry adds an offset to every record, so it can be larger than the message that it copies.
MAX_ENTRY_BYTES = 8_000_000
DEFAULT_PARTITIONS = 4
_DAY_MS = 86_400_000


class Topic(Struct, frozen=True):
    """`partitions` of None follows the journal's number, which is chosen once, when the topics are made."""

    name: str
    role: Literal["input", "internal", "output"]
    key: str
    summary: str
    partitions: int | None = 1
    retention_days: int | None = None
    compacted: bool = False

    @property
    def configs(self) -> dict[str, str]:
        configs = {
            "cleanup.policy": "compact" if self.compacted else "delete",
            "retention.ms": str(self.retention_days * _DAY_MS if self.retention_days else -1),
            "retention.bytes": "-1",
        }
        if self.role == "input":
            # The broker's stamp says when a record came, so every reader judges its date alike.
            configs["message.timestamp.type"] = "LogAppendTime"
        else:
            configs["max.message.bytes"] = str(MAX_ENTRY_BYTES + MAX_MESSAGE_BYTES)
        return configs


TOPICS = {
    topic.name: topic
    for topic in (
        Topic("prices", "input", "feed name", "Closing prices."),
        Topic("rates", "input", "feed name", "Interest rates in percent, and other carried figures."),
        Topic("options", "input", "feed name", "Closing option quotes."),
        Topic("bonds", "input", "feed name", "Closing bond marks."),
        Topic("actions", "input", "feed name", "Dividends, splits and other corporate actions."),
        Topic("reference", "input", "feed name", "Universes, company accounts and supplied models."),
        Topic("trades", "input", "feed name", "Intraday trades, for ticks."),
        Topic("control", "input", "none", "Definitions and operators' instructions."),
        Topic(
            "journal", "internal", "source partition", "Every input in one order, in each partition.", None
        ),
        Topic(
            "watermarks", "internal", "journal partition", "How far publishing has come.", None, None, True
        ),
        Topic("checkpoints", "internal", "page", "The changelog of the workers' RocksDB.", None, None, True),
        Topic("status", "internal", "journal partition", "What each index waits for.", None, None, True),
        Topic("feed", "internal", "constant", "The prices behind the last tick.", compacted=True),
        Topic("levels", "output", "index id", "Closing levels and their revisions.", None),
        Topic("events", "output", "index id", "Rebalances, restatements and alerts.", None),
        Topic("baskets", "output", "index id", "What each index holds for the next day.", None),
        Topic("ticks", "output", "index id", "Indicative intraday levels.", None),
        Topic("rejects", "output", "source", "Inputs that were not used, with the reason."),
    )
}
