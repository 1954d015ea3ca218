"""Connects to Redis, and says what its refusals mean."""

from typing import Any

from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, NoPermissionError, OutOfMemoryError, ReadOnlyError

from closebell.errors import InputError
from closebell.stream.finding import Finding
from closebell.stream.settings import Settings

# What the mirror runs, itself and in its scripts.
COMMANDS = ("evalsha", "script|load", "hget", "hmget", "hset", "hlen", "del", "exists", "xadd")
_SECONDS_TO_ANSWER = 10.0


def connect(settings: Settings) -> Any:
    try:
        return Redis.from_url(
            settings.redis_url,
            password=settings.redis_password,
            socket_timeout=_SECONDS_TO_ANSWER,
            socket_connect_timeout=_SECONDS_TO_ANSWER,
        )
    except ValueError:
        raise InputError(
            "The Redis address cannot be read. Use HOST:PORT, or a redis:// or rediss:// URL."
        ) from None


def missing_acl(settings: Settings, what: str) -> Finding:
    rules = " ".join(f"+{command}" for command in COMMANDS)
    found = f"Redis at {settings.redis_address} refuses this login something that the feed needs ({what})."
    return Finding("fault", found, "Have it granted:", f"ACL SETUSER USER ~{settings.prefix}:* {rules}")


def read_only(settings: Settings) -> Finding:
    found = f"Redis at {settings.redis_address} is a read-only replica."
    return Finding("fault", found, "Point that address, or --redis, at the primary.")


def finding_of(settings: Settings, error: Exception) -> Finding:
    """Within a script, any refusal comes as a plain error, and only its words tell which."""
    where, said = f"Redis at {settings.redis_address}", str(error).partition(" script: ")[0].rstrip(".")
    if isinstance(error, AuthenticationError):
        return Finding(
            "fault", f"{where} refused the login.", "Check CLOSEBELL_REDIS_PASSWORD, and the URL's user."
        )
    if isinstance(error, NoPermissionError) or any(
        word in str(error) for word in ("ACL", "NOPERM", "can't run", "can't access")
    ):
        return missing_acl(settings, str(error).rsplit(" script: ", 1)[0].rstrip("."))
    if isinstance(error, ReadOnlyError) or "READONLY" in said:
        return read_only(settings)
    if isinstance(error, OutOfMemoryError) or "OOM" in said:
        return Finding("fault", f"{where} is out of memory.", "Have its maxmemory raised, or lower --keep.")
    if "WRONGTYPE" in said:
        found = f"{where} has another program's value under {settings.prefix}:."
        return Finding("fault", found, "Delete that key, or use another database.")
    return Finding(
        "fault",
        f"{where} cannot be used ({said or type(error).__name__}).",
        "Check --redis or CLOSEBELL_REDIS.",
    )
