"""A desk's worker processes."""

import os
import shutil
import signal

from tests.stream.forking import Forked


class Worker:
    """One place on a desk, whose process comes and goes."""

    def __init__(self, settings, folder):
        self.state, self.log = folder, folder.with_suffix(".log")
        place = ("--kafka", settings.kafka, "--prefix", settings.prefix, "--state", str(folder))
        self._arguments = ["worker", *place, "--deadline", "off", "--checkpoint-every", "1"]
        self._process = None
        self.paused = self.dismissed = False

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    @property
    def had_started(self):
        """A worker that finds no broker when it is launched says so and exits, as it should."""
        return b'"Started"' in self.log.read_bytes()[self._logged :]

    def start(self):
        self.log.touch()
        self._logged = self.log.stat().st_size
        logs = {"stdout": self.log, "stderr": self.log}
        self._process = Forked("closebell", self._arguments, env=os.environ, cwd=self.log.parent, **logs)
        self.paused = self.dismissed = False

    def kill(self, lose_folder=False):
        self.dismissed = True
        if self._process:
            self._process.kill()
            self._process.wait()
        if lose_folder:
            shutil.rmtree(self.state, ignore_errors=True)

    def leave(self):
        self.dismissed = True
        self._process.send_signal(signal.SIGTERM)

    def pause(self):
        self.paused = True
        self._process.send_signal(signal.SIGSTOP)

    def wake(self):
        if self.paused and self.running:
            self._process.send_signal(signal.SIGCONT)
        self.paused = False
