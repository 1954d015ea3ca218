"""A worker's log: one line for each thing that happens, as JSON or as text, with no secret in it."""

import datetime as dt
import json
import logging
import sys
import time

from aiokafka.errors import KafkaError

from closebell.stream.settings import Settings

_USUAL = {*logging.makeLogRecord({}).__dict__, "message", "asctime"}
SECONDS_BETWEEN_REPEATS = 10


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool, secrets: list[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        when = dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="milliseconds")
        message = self._hide(record.getMessage())
        facts = {
            name: value if isinstance(value, int | float) or name == "partitions" else self._hide(str(value))
            for name, value in record.__dict__.items()
            if name not in _USUAL
        }
        if record.exc_info and record.exc_info[0]:
            facts["traceback"] = self._hide(self.formatException(record.exc_info))
        if self._as_json:
            head = {"time": when, "level": record.levelname.lower(), "logger": record.name}
            return json.dumps({**head, "message": message, **facts})
        pairs = (f"{name}={json.dumps(value)}" for name, value in facts.items())
        return " ".join((when, f"{record.levelname:7}", json.dumps(message)[1:-1], *pairs))

    def _hide(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class _FewRepeats(logging.Filter):
    """While a broker is away, each of a dozen clients complains many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._quiet_until: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "asyncio" and record.exc_info and isinstance(record.exc_info[1], KafkaError):
            # aiokafka's spare copies of an error that has been reported.
            return False
        if not record.name.startswith("aiokafka"):
            return True
        place, now = (record.pathname, record.lineno), time.monotonic()
        if now < self._quiet_until.get(place, 0):
            return False
        self._quiet_until[place] = now + SECONDS_BETWEEN_REPEATS
        return True


def start_logging(settings: Settings, level: str, *, as_json: bool) -> None:
    secrets = [each for each in (settings.password, settings.key_password, settings.redis_password) if each]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(as_json, secrets))
    handler.addFilter(_FewRepeats())
    # The libraries are never more talkative than this: at debug, aiokafka logs whole requests.
    libraries = logging.INFO if level == "debug" else logging.ERROR
    logging.basicConfig(level=libraries, handlers=[handler], force=True)
    logging.getLogger("closebell").setLevel(level.upper())
    # Faust logs under the name of the module that subclasses it.
    logging.getLogger("closebell.stream.calculator.faust_workarounds").setLevel(libraries)
    logging.captureWarnings(True)
