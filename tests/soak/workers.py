"""Real worker processes, forked from one that has done the imports, since a soak starts hundreds."""

import multiprocessing
import os
import shutil
import signal

_NURSERY = multiprocessing.get_context("forkserver")
_NURSERY.set_forkserver_preload(["closebell.cli.worker", "closebell.stream.worker", "tests.soak.warm"])


def _work(arguments, log):
    from closebell.cli.main import main

    with open(log, "a") as file:
        os.dup2(file.fileno(), 2)
    main(arguments)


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
        return self._process is not None and self._process.is_alive()

    @property
    def had_started(self):
        """A worker that finds no broker when it is launched says so and exits, as it should."""
        return b'"Started"' in self.log.read_bytes()[self._logged :]

    def start(self):
        self.log.touch()
        self._logged = self.log.stat().st_size
        self._process = _NURSERY.Process(target=_work, args=(self._arguments, self.log), daemon=True)
        self._process.start()
        self.paused = self.dismissed = False

    def kill(self, lose_folder=False):
        self.dismissed = True
        if self._process:
            self._process.kill()
            self._process.join()
        if lose_folder:
            shutil.rmtree(self.state, ignore_errors=True)

    def leave(self):
        self.dismissed = True
        self._process.terminate()

    def pause(self):
        self.paused = True
        os.kill(self._process.pid, signal.SIGSTOP)

    def wake(self):
        if self.paused and self.running:
            os.kill(self._process.pid, signal.SIGCONT)
        self.paused = False
