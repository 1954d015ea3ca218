"""Runs the real commands against a real broker, and reads topics as any subscriber would.

    def test_something(kafka, prefix, tmp_path):
        with Cluster(kafka, prefix, tmp_path) as cluster:
            cluster.define("indices.toml")
            cluster.publish("data", "--to", "2017-12-29")
            cluster.start_worker()
            cluster.settle()
            levels = cluster.read("levels")

Every method blocks, and may be called from an async test too.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from closebell.stream.kafka.admin import partition_counts
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.outputs.status import read_status
from closebell.stream.settings import Settings
from tests.stream.forking import Forked

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 180


def block_on(coroutine):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def wait_for(condition, what, seconds=PATIENCE):
    """Gives the condition's first true value. `what` is text, or a function that gives it."""
    began = time.monotonic()
    give_up = began + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, f"Gave up waiting for {what() if callable(what) else what}"
        # Asking Kafka is not free, and the workers need the cores.
        time.sleep(min(0.1 + (time.monotonic() - began) / 30, 0.4))
    return found


class Worker:
    def __init__(self, process, state, log):
        self.process, self.state, self._log = process, state, log

    @property
    def log(self):
        return self._log.read_text()

    @property
    def running(self):
        return self.process.poll() is None

    def logged(self, message):
        """The lines whose message holds some text, as dicts."""
        lines = (json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if message in line["message"]]

    def await_log(self, message, count=1):
        def found():
            running, lines = self.running, self.logged(message)
            assert running or len(lines) >= count, f"The worker ended:\n{self.log}"
            return len(lines) >= count and lines

        return wait_for(found, lambda: f"{message!r} in:\n{self.log}")[-1]

    def await_exit(self):
        wait_for(lambda: not self.running, lambda: f"the worker to end:\n{self.log}")
        return self.process.returncode

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """A clean shutdown. Gives the exit code."""
        self.signal(signal.SIGTERM)
        return self.await_exit()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Cluster:
    """One prefix on a broker. Leaving the block kills the workers that it started."""

    # The tests turn this on. A benchmark must pay for each process's start, as a user does.
    forks = False

    def __init__(self, kafka, prefix, folder, **variables):
        self.folder, self.prefix = Path(folder), prefix
        self.folder.mkdir(parents=True, exist_ok=True)
        self.environment = {name: value for name, value in os.environ.items() if "CLOSEBELL_" not in name}
        self.environment |= {"CLOSEBELL_KAFKA": kafka, "CLOSEBELL_PREFIX": prefix, **variables}
        self.settings = Settings.from_environment(environ=self.environment)
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()

    def run(self, *arguments, code=0):
        """Run `closebell` to its end. `code` is the exit code to insist on, or None for any."""
        with tempfile.TemporaryDirectory() as scratch:
            logs = Path(scratch, "stdout"), Path(scratch, "stderr")
            process = self._start("closebell", arguments, Path.cwd(), *logs)
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()
            done = subprocess.CompletedProcess(arguments, process.wait(), *map(Path.read_text, logs))
        assert code in (None, done.returncode), f"{arguments} gave {done.returncode}:\n{done.stderr}"
        return done

    def define(self, *arguments):
        return self.run("define", *arguments)

    def publish(self, data, *arguments):
        return self.run("publish", "--data", data, *arguments)

    def start_worker(self, *arguments, state="state", program=("-m", "closebell"), session_timeout=3):
        """It has no deadline unless `arguments` give one, so that no test depends on the time of day."""
        state = self.folder / state
        options = ("--state", state, "--deadline", "off", *arguments)
        options += ("--session-timeout", session_timeout) if session_timeout else ()
        log, (_, module, *first) = self.folder / f"worker-{len(self.workers)}.log", program
        self.workers.append(
            Worker(self._start(module, (*first, "worker", *options), ROOT, log, log), state, log)
        )
        return self.workers[-1]

    def _start(self, module, arguments, folder, stdout, stderr):
        place = {"env": self.environment, "cwd": folder}
        for log in (stdout, stderr):
            log.write_text("")
        if self.forks:
            return Forked(module, arguments, **place, stdout=stdout, stderr=stderr)
        with stdout.open("a") as out, stderr.open("a") as errors:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            return subprocess.Popen(command, **place, stdin=subprocess.DEVNULL, stdout=out, stderr=errors)

    def status(self):
        return block_on(read_status(self.settings))

    def settle(self, seconds=PATIENCE):
        """Wait until the workers have published all that comes of what has been sent. Gives the status."""

        def logs():
            return "\n".join(worker.log[-4000:] for worker in self.workers[-3:])

        def caught_up():
            running, status = any(worker.running for worker in self.workers), self.status()
            assert running or status.caught_up, f"No worker is running:\n{logs()}"
            return status.caught_up and status

        return wait_for(caught_up, lambda: f"the workers to catch up: {self.status()}\n{logs()}", seconds)

    def send(self, topic, *values, key=None, partition=None):
        """Send messages as a vendor would. Anything but bytes goes as JSON."""

        async def send():
            async with AIOKafkaProducer(
                **self.settings.kafka_arguments(), enable_idempotence=True
            ) as producer:
                for value in values:
                    value = value if isinstance(value, bytes) else json.dumps(value, default=str).encode()
                    await producer.send_and_wait(self.settings.topic(topic), value, key, partition)

        block_on(send())

    def copy(self, topic, records):
        """Send records to the partitions that they came from."""
        parcels = {}
        for record in records:
            parcels.setdefault((topic, record.partition), []).append((record.key, record.value))

        async def send():
            async with Writer(self.settings, patience=PATIENCE) as writer:
                await writer.send(parcels)

        block_on(send())

    def records(self, topic):
        """All that a plain read_committed consumer finds now, partition by partition."""

        async def read():
            count = (await partition_counts(self.settings, topic))[topic]
            found = {TopicPartition(self.settings.topic(topic), number): [] for number in range(count)}
            async with AIOKafkaConsumer(
                **self.settings.kafka_arguments(),
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                fetch_max_wait_ms=20,
            ) as consumer:
                consumer.assign(list(found))
                for partition, end in (await consumer.end_offsets(list(found))).items():
                    while await consumer.position(partition) < end:
                        for each, records in (await consumer.getmany(timeout_ms=20)).items():
                            found[each] += records
            return [record for records in found.values() for record in records]

        return block_on(asyncio.wait_for(read(), PATIENCE))

    def read(self, topic):
        """A topic's JSON values. Those of one index are in order."""
        return [json.loads(record.value) for record in self.records(topic)]
