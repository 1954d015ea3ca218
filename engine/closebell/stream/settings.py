"""Where Kafka and Redis are, and how to sign in. Secrets come from the environment and are never shown."""

import asyncio
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import urlsplit

from closebell.errors import ClosebellError, InputError, suggest

DEFAULT_KAFKA = "127.0.0.1:9092"
DEFAULT_REDIS = "redis://127.0.0.1:6379"
DEFAULT_PREFIX = "closebell"
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_CONNECT_TIMEOUT_MS = 10_000
_BROKER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*\.?)(?::(\d{1,5}))?")
_SWITCH = {"": False, "0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


class KafkaUnreachable(ClosebellError):
    """No broker answered. Trying again later may work."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    kafka: str = DEFAULT_KAFKA
    prefix: str = DEFAULT_PREFIX
    # A Redis URL may hold a password. Show `redis_address` instead.
    redis: str = field(default=DEFAULT_REDIS, repr=False)
    redis_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str = "PLAIN"
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = field(default=None, repr=False)

    @classmethod
    def from_environment(
        cls,
        kafka: str | None = None,
        prefix: str | None = None,
        redis: str | None = None,
        environ: Mapping[str, str] = os.environ,
    ) -> Self:
        """An argument that is given wins over its CLOSEBELL_ variable."""

        def read(name: str) -> str | None:
            return environ.get(f"CLOSEBELL_{name}") or None

        tls = (read("KAFKA_TLS") or "").lower()
        if tls not in _SWITCH:
            raise InputError(f"CLOSEBELL_KAFKA_TLS is {tls!r}. Use true or false.")
        return cls(
            kafka=kafka or read("KAFKA") or DEFAULT_KAFKA,
            prefix=prefix or read("PREFIX") or DEFAULT_PREFIX,
            redis=redis or read("REDIS") or DEFAULT_REDIS,
            redis_password=read("REDIS_PASSWORD"),
            sasl_mechanism=(read("KAFKA_SASL_MECHANISM") or "PLAIN").upper(),
            username=read("KAFKA_USERNAME"),
            password=read("KAFKA_PASSWORD"),
            tls=_SWITCH[tls] or bool(read("KAFKA_CA_FILE") or read("KAFKA_CERT_FILE")),
            ca_file=read("KAFKA_CA_FILE"),
            cert_file=read("KAFKA_CERT_FILE"),
            key_file=read("KAFKA_KEY_FILE"),
            key_password=read("KAFKA_KEY_PASSWORD"),
        )

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.prefix):
            raise InputError(
                f"The prefix is {self.prefix!r}. Use up to 100 letters, digits, dots, dashes or underscores."
            )
        if self.sasl_mechanism not in SASL_MECHANISMS:
            remedy = suggest(self.sasl_mechanism, SASL_MECHANISMS)
            raise InputError(f"CLOSEBELL_KAFKA_SASL_MECHANISM is {self.sasl_mechanism!r}. {remedy}")
        if bool(self.username) != bool(self.password):
            raise InputError("Set both CLOSEBELL_KAFKA_USERNAME and CLOSEBELL_KAFKA_PASSWORD, or neither.")
        self.brokers()

    @property
    def sequencer_group(self) -> str:
        return self.topic("sequencer")

    def topic(self, name: str) -> str:
        """The full name of a topic or group."""
        return f"{self.prefix}.{name}"

    def brokers(self) -> list[tuple[str, int]]:
        if "@" in self.kafka:
            raise InputError(
                "The Kafka address holds a login. Put it in CLOSEBELL_KAFKA_USERNAME and _PASSWORD."
            )
        found = []
        for address in self.kafka.split(","):
            match = _BROKER.fullmatch(address.strip())
            if not match or not 0 < (port := int(match[2] or 9092)) < 65536:
                raise InputError(
                    f"The Kafka address is {address!r}. Use HOST:PORT, with commas between several."
                )
            found.append((match[1], port))
        return found

    def kafka_arguments(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka consumer, producer or admin client."""
        return {"bootstrap_servers": [f"{host}:{port}" for host, port in self.brokers()], **self._security()}

    def _security(self) -> dict[str, Any]:
        transport = "SSL" if self.tls else "PLAINTEXT"
        arguments = {"security_protocol": transport, "ssl_context": self._tls_context() if self.tls else None}
        if self.username:
            arguments |= {
                "security_protocol": f"SASL_{transport}",
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password,
            }
        return arguments

    def _tls_context(self) -> ssl.SSLContext:
        name, path = "CA_FILE", self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                name, path = "CERT_FILE", self.cert_file
                # With no password at all, OpenSSL would stop to ask at the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, self.key_password or "")
        except OSError as error:
            raise InputError(
                f"CLOSEBELL_KAFKA_{name} is {path!r}, which cannot be loaded ({error.strerror}). "
                "Give PEM files, and the key's password if it has one."
            ) from None
        return context

    async def check_kafka(self) -> None:
        """Sign in once. aiokafka's own clients report every cause alike, as a failure to bootstrap."""
        from aiokafka.conn import create_conn
        from aiokafka.errors import KafkaError
        from aiokafka.protocol.metadata import MetadataRequest

        failure: Exception | None = None
        for host, port in self.brokers():
            try:
                connection = await create_conn(
                    host.strip("[]"), port, request_timeout_ms=_CONNECT_TIMEOUT_MS, **self._security()
                )
                try:
                    await connection.send(MetadataRequest([]))
                finally:
                    connection.close()
                    await asyncio.sleep(0)
            except (OSError, KafkaError) as error:
                failure = self._explain(error)
                if not isinstance(failure, KafkaUnreachable):
                    break
            else:
                return
        assert failure is not None
        raise failure from None

    def _explain(self, error: Exception) -> ClosebellError:
        from aiokafka import errors

        where = f"Kafka at {self.kafka}"
        if isinstance(error, errors.SaslAuthenticationFailed):
            return InputError(
                f"{where} refused the user name or password. "
                "Check CLOSEBELL_KAFKA_USERNAME and CLOSEBELL_KAFKA_PASSWORD."
            )
        if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
            return InputError(
                f"{where} does not offer SASL {self.sasl_mechanism} on that port. "
                "Check the port and CLOSEBELL_KAFKA_SASL_MECHANISM."
            )
        if isinstance(error, ssl.SSLCertVerificationError):
            return InputError(
                f"The certificate of {where} is not trusted ({error.verify_message}). "
                "Set CLOSEBELL_KAFKA_CA_FILE, and use the host name that the certificate has."
            )
        if isinstance(error, errors.KafkaError | ssl.SSLError | ConnectionResetError):
            return KafkaUnreachable(
                f"{where} closed the connection. If it demands a login, set CLOSEBELL_KAFKA_USERNAME and "
                "CLOSEBELL_KAFKA_PASSWORD; check that CLOSEBELL_KAFKA_TLS suits the port."
            )
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number and number > 0 else str(error) or "no answer in time"
        return KafkaUnreachable(
            f"Cannot reach {where} ({cause}). Check --kafka or CLOSEBELL_KAFKA, "
            "or start a local broker with `scripts/stack start`."
        )

    @property
    def redis_url(self) -> str:
        """For `redis.from_url(settings.redis_url, password=settings.redis_password)`. Never show it."""
        return self.redis if "://" in self.redis else f"redis://{self.redis}"

    @property
    def redis_address(self) -> str:
        """The server without its login, safe to show."""
        try:
            parts = urlsplit("//" + self.redis_url.partition("://")[2].rpartition("@")[2])
        except ValueError:
            return "(an unreadable address)"
        return parts.netloc or parts.path
