"""What `closebell doctor` asks of Redis. It changes nothing."""

from typing import Any

from redis.exceptions import NoPermissionError, RedisError, ResponseError

from closebell.feed.mirror.connection import connect, finding_of, missing_acl, read_only
from closebell.stream.finding import Finding
from closebell.stream.settings import Settings

# ARGV: the prefix. It gives the first command that the login could not run, and runs none.
_FIRST_REFUSED = """
if not redis.acl_check_cmd then return 'unknown' end
local progress, latest, stream = ARGV[1] .. ':progress', ARGV[1] .. ':latest', ARGV[1] .. ':ticks:ID'
for _, command in ipairs({
  {'HGET', progress, 'f'}, {'HMGET', progress, 'f'}, {'HSET', progress, 'f', 'v'}, {'HSET', latest, 'f', 'v'},
  {'HLEN', latest}, {'DEL', latest}, {'DEL', stream}, {'EXISTS', stream}, {'XADD', stream, '*', 'f', 'v'},
}) do
  if not redis.acl_check_cmd(unpack(command)) then return command[1] .. ' ' .. command[2] end
end
"""
_STREAMS_SINCE = 5


async def check_redis(settings: Settings) -> list[Finding]:
    redis, where = connect(settings), f"Redis at {settings.redis_address}"
    try:
        findings = [*await _server(redis, settings), *await _permissions(redis, settings)]
    except (RedisError, OSError) as error:
        findings = [finding_of(settings, error)]
    finally:
        await redis.aclose()
    return findings or [
        Finding("ok", f"{where} is a primary that evicts nothing, and this login can write to it.")
    ]


async def _server(redis: Any, settings: Settings) -> list[Finding]:
    where = f"Redis at {settings.redis_address}"
    try:
        info = await redis.info()
    except NoPermissionError:
        found = f"{where} does not let this login run INFO, so its role and memory were not checked."
        return [Finding("warning", found, "It should be a primary, with maxmemory-policy noeviction.")]
    findings = []
    if int(str(info.get("redis_version", _STREAMS_SINCE)).partition(".")[0]) < _STREAMS_SINCE:
        findings.append(Finding("fault", f"{where} is too old to have streams.", "Use version 5 or later."))
    if info.get("cluster_enabled"):
        findings.append(
            Finding("fault", f"{where} is a cluster.", "Use a single primary, with replicas if you wish.")
        )
    if info.get("role") in ("slave", "replica"):
        findings.append(read_only(settings))
    # The volatile policies evict only keys that expire, and none of the feed's does.
    if info.get("maxmemory") and (policy := str(info.get("maxmemory_policy"))).startswith("allkeys"):
        found = f"{where} may evict the feed's keys: its maxmemory-policy is {policy}."
        remedy = "The feed writes them again, but readers can meet gaps. Have it changed:"
        findings.append(Finding("warning", found, remedy, "CONFIG SET maxmemory-policy noeviction"))
    return findings


async def _permissions(redis: Any, settings: Settings) -> list[Finding]:
    try:
        refused = await redis.register_script(_FIRST_REFUSED)([], [settings.prefix])
    except ResponseError as error:
        return [finding_of(settings, error)]
    if refused == b"unknown":
        found = (
            f"Redis at {settings.redis_address} is older than 7, and cannot say what this login may write."
        )
        return [Finding("warning", found, "The feed's log will say if it is refused.")]
    return [missing_acl(settings, refused.decode())] if refused else []
