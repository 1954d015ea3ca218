"""The bodies of the HTTP replies that are not messages of a topic."""

import datetime as dt
from typing import Any, Literal

from msgspec import Struct

from closebell.book.preview import Move
from closebell.messages.control import AnyInstruction, Confirm, IndexInstruction, Lift, Override
from closebell.messages.events import Doubt
from closebell.messages.outputs import HeldChange, Level
from closebell.messages.ticks import Tick

# In the order in which they need a person.
Standing = Literal["halted", "doubted", "held", "suspended", "waiting", "published"]
# The rest, such as retiring an index, cannot be undone or change the rules. They are left to the commands.
DeskInstruction = IndexInstruction | Override | Lift | Confirm


class FeedStatus(Struct, kw_only=True):
    """The feed's clock, and the session that is open or comes next. Of several exchanges', it is the earliest.

    `leading` says whether this feed publishes the ticks. `redis` is null where there is no Redis.
    `loading` names the topics whose history it is still reading, after a start.
    """

    time: dt.datetime
    interval: int
    opens: dt.datetime
    closes: dt.datetime
    simulated: bool
    leading: bool
    redis: Literal["connected", "away"] | None
    calendar: str = "XNYS"
    zone: str = "America/New_York"
    loading: list[str] = []


class Hours(Struct):
    """An exchange's session that is open, or else comes next."""

    calendar: str
    zone: str
    opens: dt.datetime
    closes: dt.datetime


class IndexSummary(Struct, kw_only=True, omit_defaults=True):
    """Where an index stands. `close` is its last, `previous_close` the one before, and `tick` its latest.

    `edition` changes when a level or an event comes, and means nothing else. `doubts` is present while its next
    close waits on them, `suspended` while it is, and `hours` unless both its session and the feed's are the NYSE's.
    """

    index: str
    name: str
    family: str
    decimals: int
    state: Literal["warming_up", "live", "halted", "retired"]
    close: Level | None
    previous_close: Level | None
    tick: Tick | None
    waiting_for: list[str]
    held: list[str]
    edition: int
    doubts: list[Doubt] = []
    suspended: str | None = None
    hours: Hours | None = None


class IndexDetail(IndexSummary, kw_only=True):
    """An index's summary, with the definition in force."""

    definition: dict[str, Any]


class Holding(Struct):
    """`price` is the adjusted last close, and `weight` is units × price as a fraction of the level."""

    symbol: str
    units: float
    price: float
    weight: float


class Holdings(Struct, kw_only=True):
    """What an index holds after the close of `date`. `constant` is the rest of the level, such as cash."""

    index: str
    date: dt.date
    valid_for: dt.date
    level: float
    constant: float
    holdings: list[Holding]


class DeskClose(Struct, kw_only=True):
    """Where an index's close of `due` stands. That is the latest day whose closing bell has rung."""

    index: str
    name: str
    decimals: int
    standing: Standing
    due: dt.date
    last_close: dt.date | None
    level: float | None
    waiting_for: list[str]
    doubts: list[Doubt]
    holds: list[HeldChange]
    suspended: str | None


class Pending(Struct):
    """An instruction that acts once another operator confirms its `id`."""

    id: str
    summary: str
    instruction: AnyInstruction


class StandingOverride(Struct):
    """An override that has not been lifted."""

    summary: str
    instruction: Override


class DeskView(Struct, kw_only=True):
    """`counts` covers every index that is not retired, and `closes` the first of each standing.

    `acts` says whether the feed has operators, and `second_operator` whether an instruction needs two.
    """

    counts: dict[Standing, int]
    closes: list[DeskClose]
    pending: list[Pending]
    overrides: list[StandingOverride]
    second_operator: bool
    acts: bool


class Operator(Struct):
    """Whose token it is."""

    name: str


class Sent(Struct):
    """The instruction is on the control topic. `pending` is its id, if it waits for a second operator."""

    summary: str
    by: str
    pending: str | None


class Previewed(Struct, kw_only=True):
    """What an instruction would do, as though it were confirmed. Each list is cut short, and has its full count."""

    moves: list[Move]
    move_count: int
    doubts: list[Doubt]
    doubt_count: int
    # Halts and holds that it would cause, and why the book would refuse it.
    warnings: list[str]


class Gap(Struct):
    """Some of what followed `last_event_id` is not to be had from this feed."""

    last_event_id: str


class Problem(Struct):
    """Why a request was refused, and what to do."""

    error: str
